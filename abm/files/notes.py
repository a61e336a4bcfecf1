"""What the user is told about an output folder."""

from abm.notes import Catalogue


class FolderNote(Catalogue):
    NOT_LOCKED = (
        "The file system of {folder} does not support locks ({reason}). Make sure that no other "
        "command writes to that folder until this one ends."
    )
    CHECKPOINT_UNWRITTEN = (
        "A checkpoint could not be written to {folder} ({reason}). The work continues, but an "
        "interruption would lose what was done since the last checkpoint."
    )
    RESCUING = "Could not write to {folder} ({reason}). The results will go to {rescue} instead."
