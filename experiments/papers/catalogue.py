"""Every published result that `reproduce` knows, in the order of its report."""

from abm.errors import InputError, suggest
from experiments.papers import allen
from experiments.papers.result import Published

AK = "Abramson and Kenkre (2002)"
AGK = "Abramson, Giuggioli and Kenkre (2005)"
ALLEN = "Allen et al. (2006)"
TORRE = "Torre et al. (2019)"

CATALOGUE = (Published("allen_r0", ALLEN, "R0 by the next-generation matrix", allen.r0),)


def select(name: str | None) -> list[Published]:
    """Return one result by its name, those of a source by the name's first word, or all."""
    groups = {result.name: result.name.partition("_")[0] for result in CATALOGUE}
    chosen = [result for result in CATALOGUE if name in (None, result.name, groups[result.name])]
    if not chosen:
        known = [*dict.fromkeys(groups.values()), *groups]
        raise InputError(f"There is no published result '{name}'. {suggest(str(name), known)}")
    return chosen
