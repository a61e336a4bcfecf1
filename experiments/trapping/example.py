"""The built-in simulated captures and counts, which users select with the name `example`.

The captures and traps in `example_data/` are the captures.csv and traps.csv that this writes:

    hantasim run example_survey --out survey

The counts are monthly samples of a run of `simulated-counts.toml`, which says how they were taken.
"""

from pathlib import Path

NAME = "example"
CAPTURES = Path(__file__).parent / "example_data" / "simulated-captures.csv"
TRAPS = CAPTURES.with_name("simulated-traps.csv")
COUNTS = CAPTURES.with_name("simulated-counts.csv")


def is_example(source: object) -> bool:
    """Return whether a source names the built-in example. A real file named `example` does not."""
    return isinstance(source, str | Path) and str(source) == NAME and not Path(NAME).is_file()
