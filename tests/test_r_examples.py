"""The R examples of the manual, if R is installed. The scripts for secr and RMark are parsed."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
CHECKS = """
stopifnot(
  isTRUE(all.equal(
    sum(subset(counts, state == "infectious" & time == 100)$density) / 4,
    mean(last, na.rm = TRUE), tolerance = 1e-5)),
  isTRUE(all.equal(terra::xFromCol(presence), as.vector(file$dim$x$vals))),
  nrow(as_frame(hs$table(results, "counts"))) * 2 == nrow(counts),
  run$late$prevalence > 0, fit$population$density$estimate > 0,
  nrow(read.table("fitted/secr/captures.txt")) == fit$captures
)
"""


@pytest.mark.slow
def test_the_examples_run(tmp_path):
    blocks = re.findall(
        r"^```r\n(.*?)^```", (ROOT / "docs/reference/r.md").read_text("utf-8"), re.S | re.M
    )
    code = re.sub(r"source\((\S+), .*", r"invisible(parse(\1))", "".join(blocks))
    needed = "; ".join(f"library({name})" for name in set(re.findall(r"(\w+)::", code)))
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", needed]).returncode:
        pytest.skip("R, or a package that the page uses, is not installed")
    (tmp_path / "page.R").write_text(code + CHECKS, encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "RETICULATE_PYTHON": sys.executable}
    subprocess.run(["Rscript", "page.R"], cwd=tmp_path, env=environment, check=True)
