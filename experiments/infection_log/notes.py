"""The wording of every warning about the log of infections."""

from abm.notes import Catalogue, Caveat


class TransmissionNote(Catalogue):
    RUN_TOO_SHORT = Caveat(
        "Even many of the earliest cases are still infected at the end, so the reproduction number "
        "is a lower bound for: {groups}. Lengthen run.duration."
    )
