"""Put a full `hantasim reproduce` into the manual: its table of checks, and its figures.

hantasim reproduce --out reproduced
python -m benchmarks.validation reproduced
"""

import re
import sys
from pathlib import Path

import pandas as pd
from PIL import Image

from experiments.commands.reproduce import CHECKS
from experiments.papers.catalogue import CATALOGUE
from experiments.presentation.reports.papers import MARKDOWN

DOCS = Path(__file__).parent.parent / "docs"
TABLE_PAGE, FIGURE_PAGE = DOCS / "methods/checks.md", DOCS / "methods/validation.md"
START, END = "<!-- checks -->\n", "<!-- end of checks -->\n"
COLOURS = 128  # a palette keeps each picture under 150 kB


def update_manual(folder: Path) -> None:
    """Copy the table of checks and the figures from a folder of `reproduce` into docs/."""
    table, page = (folder / MARKDOWN).read_text("utf-8"), TABLE_PAGE.read_text("utf-8")
    names = set(pd.read_csv(folder / CHECKS)["name"])
    if names != {result.name for result in CATALOGUE} or "in the quick form" in table:
        sys.exit(f"{folder} holds only some results, or their quick form. Reproduce all in full.")
    for name in re.findall(r"\]\(images/validation-(\w+)\.png\)", FIGURE_PAGE.read_text("utf-8")):
        picture = Image.open(folder / "figures" / f"{name}.png").convert("RGB")
        small = picture.quantize(COLOURS, Image.Quantize.FASTOCTREE)
        small.save(DOCS / "images" / f"validation-{name}.png", optimize=True)
    before, after = page.partition(START)[0], page.partition(END)[2]
    TABLE_PAGE.write_text(f"{before}{START}\n{table}\n{END}{after}", "utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    update_manual(Path(sys.argv[1]))
