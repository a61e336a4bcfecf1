"""The wording of the warnings about command-line options."""

from abm.notes import Catalogue


class OptionNote(Catalogue):
    REPEATED = "{option} takes one value, so {unused} is not used. The last one, {used}, applies."
    OPPOSED = "{unused} is not used, as {used} comes after it."
    REPLACED_KEY = "{option} {key}={value} is not used, as {later} sets {other}."
