"""The wording of the notes about figures."""

from abm.notes import Catalogue


class DisplayNote(Catalogue):
    NO_FONT = (
        "No font on this machine has some letters of your names, such as {example}, so figures "
        "show boxes for them. Tables are not affected. Install a font for that script, such as "
        "Noto Sans, and delete fontlist-*.json in {cache}."
    )
