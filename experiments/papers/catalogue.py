"""The list of published results that `reproduce` knows, in the order of its report."""

from abm.errors import InputError, suggest
from experiments.papers import abramson_2002 as ak
from experiments.papers import abramson_2005_infection as infection
from experiments.papers import abramson_2005_movement as movement
from experiments.papers import allen_2006 as allen
from experiments.papers import peixoto_2006 as peixoto
from experiments.papers import torre_2019 as torre
from experiments.papers.result import Published

AK = "Abramson and Kenkre (2002)"
AGK = "Abramson, Giuggioli and Kenkre (2005)"
ALLEN = "Allen et al. (2006)"
PEIXOTO = "Peixoto and Abramson (2006)"
TORRE = "Torre et al. (2019)"

CATALOGUE = (
    Published("ak_bifurcation", AK, "The critical capacity", ak.critical_capacity),
    Published("ak_seasons", AK, "Twenty years of a changing capacity", ak.seasonal_capacity),
    Published("ak_dispersion", AK, "The dispersion relation", ak.dispersion_relation),
    Published("ak_refugium", AK, "A refugium on a line", ak.refugium),
    Published("ak_river", AK, "Islands of infection along a river", ak.river),
    Published("agk_infected_births", AGK, "Infected births", infection.infected_births),
    Published("agk_fronts", AGK, "Fronts of mice and of infection", infection.front_speeds),
    Published("agk_population", AGK, "The critical population", infection.critical_population),
    Published("agk_movement_by_age", AGK, "Movement by age", movement.movement_by_age),
    Published("agk_home_range", AGK, "The harmonic home range", movement.home_range),
    Published("agk_recaptures", AGK, "Recapture statistics", movement.recapture_distances),
    Published("agk_species", AGK, "Recaptures of two species", movement.recapture_probabilities),
    Published("allen_r0", ALLEN, "R0 by the next-generation matrix", allen.r0_by_capacity),
    Published("allen_equilibrium", ALLEN, "The endemic equilibrium", allen.endemic_equilibrium),
    Published("allen_seroprevalence", ALLEN, "R0 from seroprevalence", allen.seroprevalence_by_r0),
    Published("allen_sde", ALLEN, "The Itô SDE", allen.demographic_noise),
    Published("allen_varying", ALLEN, "A varying capacity", allen.varying_capacity),
    Published("allen_hosts", ALLEN, "Several hosts", allen.several_hosts),
    Published("allen_patches", ALLEN, "Two patches", allen.two_patches),
    Published("torre_phase_plane", TORRE, "The phase plane", torre.phase_plane),
    Published("torre_bifurcation", TORRE, "The transcritical bifurcation", torre.bifurcation),
    Published("torre_step", TORRE, "A step in the capacity", torre.capacity_step),
    Published("torre_modulated", TORRE, "A modulated capacity", torre.modulated_capacity),
    Published("torre_regimes", TORRE, "Three regimes of a cycling capacity", torre.three_regimes),
    Published("peixoto_dilution", PEIXOTO, "Dilution by a competitor", peixoto.dilution),
)


def select_results(name: str | None) -> list[Published]:
    """Return the named result, all results of a source such as "torre", or all of them for None."""
    prefixes = {result.name: result.name.partition("_")[0] for result in CATALOGUE}
    chosen = [result for result in CATALOGUE if name in (None, result.name, prefixes[result.name])]
    if not chosen:
        known = [*dict.fromkeys(prefixes.values()), *prefixes]
        raise InputError(f"There is no published result '{name}'. {suggest(str(name), known)}")
    return chosen
