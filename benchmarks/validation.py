"""Put a full `hantasim reproduce` into the manual: its count of checks, and its figures.

hantasim reproduce --out reproduced
python -m benchmarks.validation reproduced
"""

import re
import sys
from pathlib import Path
from typing import get_args

import pandas as pd
from PIL import Image

from experiments.commands.reproduce import CHECKS
from experiments.papers.catalogue import CATALOGUE
from experiments.papers.checks import Kind
from experiments.presentation.reports.papers import MARKDOWN

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs/methods/validation.md"
COUNTS = ROOT / "tests/experiments/papers/check_counts.csv"  # the tests compare it with real runs
START, END = "<!-- checks -->\n", "<!-- end of checks -->\n"
COLOURS = 128  # a palette keeps each picture under 150 kB


def count_checks(checks: pd.DataFrame) -> pd.DataFrame:
    """Count the checks, with a row for each published result and a column for each kind."""
    counts = pd.crosstab(checks["name"], checks["kind"])
    return counts.reindex(index=checks["name"].unique(), columns=get_args(Kind), fill_value=0)


def summary(counts: pd.DataFrame) -> str:
    """Return the manual's table of checks by kind and source, in Markdown."""
    table = counts.groupby(lambda name: f"`{name.partition('_')[0]}`", sort=False).sum().T
    table["All"] = table.sum(axis=1)
    rows = [["Kind", *table], ["---"] * (1 + table.shape[1]), *table.itertuples()]
    lines = "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)
    return f"\n{lines}\nAll {table['All'].sum()} checks were met.\n\n"


def pictures() -> list[Path]:
    """Return the files of the figures that the page shows."""
    links = re.findall(r"\]\((\S+\.png)\)", PAGE.read_text("utf-8"))
    return [PAGE.parent / link for link in links]


def update_manual(folder: Path) -> None:
    """Copy the count of checks and the figures from a folder of `reproduce` into docs/."""
    checks = pd.read_csv(folder / CHECKS)
    is_quick = "in the quick form" in (folder / MARKDOWN).read_text("utf-8")
    if is_quick or set(checks["name"]) != {result.name for result in CATALOGUE}:
        sys.exit(f"{folder} holds only some results, or their quick form. Reproduce all in full.")
    if not checks["passed"].all():
        sys.exit(f"Some checks in {folder} were missed, but the manual says that all are met.")
    for path in pictures():
        picture = Image.open(folder / "figures" / path.name.removeprefix("validation-"))
        picture.convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE).save(
            path, optimize=True
        )
    counts, page = count_checks(checks), PAGE.read_text("utf-8")
    counts.to_csv(COUNTS, lineterminator="\n")
    before, after = page.partition(START)[0], page.partition(END)[2]
    PAGE.write_text(f"{before}{START}{summary(counts)}{END}{after}", "utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    update_manual(Path(sys.argv[1]))
