"""The wording of every warning about the log of infections."""

from abm.notes import Catalogue


class TransmissionNote(Catalogue):
    RUN_TOO_SHORT = (
        "Even many of the earliest cases are still infected at the end, so the reproduction number "
        "is a lower bound for: {groups}. Lengthen run.duration."
    )
