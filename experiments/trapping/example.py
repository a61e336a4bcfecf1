"""The built-in simulated captures, which users select with the name `example`.

The two files in `example_data/` are the captures.csv and traps.csv that this command writes:

    hantasim run example_survey --out survey
"""

from pathlib import Path

NAME = "example"
CAPTURES = Path(__file__).parent / "example_data" / "simulated-captures.csv"
TRAPS = CAPTURES.with_name("simulated-traps.csv")


def is_example(source: object) -> bool:
    """Return whether a source names the built-in example. A real file named `example` does not."""
    return isinstance(source, str | Path) and str(source) == NAME and not Path(NAME).is_file()
