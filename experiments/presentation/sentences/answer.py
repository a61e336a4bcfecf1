"""The answer with which a report opens, and which its command prints."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from abm.display.displayed import LINE_WIDTH

TRUST = "How far to trust it"


class Answer(NamedTuple):
    """The first screen of a report, as text. Together, the two parts have under 170 words.

    Attributes:
        conclusion: Two or three sentences that answer the user's question. If the data cannot
            answer it, they say so, and say which further data could.
        trust: A few sentences on how far the conclusion can be trusted.
    """

    conclusion: Sequence[str]
    trust: Sequence[str]

    def paragraphs(self) -> list[str]:
        """Return the conclusion and the statement of trust, as two paragraphs."""
        return [" ".join(self.conclusion), f"{TRUST}: {' '.join(self.trust)}"]

    def lines(self) -> list[str]:
        """Return the paragraphs wrapped for a terminal, with a blank line after each."""
        return [
            textwrap.fill(text, LINE_WIDTH, break_long_words=False, break_on_hyphens=False) + "\n"
            for text in self.paragraphs()
        ]
