"""The reasons for which a row of a capture file is dropped, as written in `dropped.csv`.

While files are being read, each row has a `reason`, which is "" as long as the row is usable.
"""

import pandas as pd

OTHER_SPECIES = "other species"
NO_SPECIES = "no species"
NO_TAG = "no tag"
SPOILT_TAG = "tag spoilt by a spreadsheet"
EMPTY_NIGHT = "marks an empty night"
EMPTY_SESSION = "marks an empty session"
IRREGULAR = "outside the regular census"
NO_DATE = "no readable date or occasion"
REPEATED = "tag already caught that night"

NO_SITE = "no site"
NO_POSITION = "no trap or position"
UNREADABLE_POSITION = "no readable position"
NO_TRAPS = "site has no known traps"
UNKNOWN_TRAP = "not at a known trap"
MISSING_CODE = "code for a missing position"
OUTLYING_POSITION = "position far outside the layout"

UNPLACED = (
    *(NO_SITE, NO_POSITION, UNREADABLE_POSITION, NO_TRAPS),
    *(UNKNOWN_TRAP, MISSING_CODE, OUTLYING_POSITION),
)
"""The reasons that apply when the mouse and the night are known, but the trap is not."""


def is_usable(rows: pd.DataFrame, *tolerated: str) -> "pd.Series[bool]":
    """Flag the rows that have not been dropped, or were dropped for a `tolerated` reason."""
    return rows["reason"].isin(["", *tolerated])
