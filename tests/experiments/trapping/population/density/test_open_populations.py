"""Density recovered from simulated open populations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from experiments.trapping.population.density.estimation import estimate_density, null_estimates
from experiments.trapping.population.notes import DensityNote
from tests.experiments.trapping.open_population import (
    Mice,
    Site,
    schedule,
    square_grid,
    trap_population,
)
from tests.experiments.trapping.population.density.surveys import kinds, near, read, simulate


@pytest.mark.slow
def test_density_is_recovered_despite_seasons_and_transients():
    mice = Mice(density=40, survival=0.5, season=(90, 300), transients=4)
    trapped = trap_population(mice, [Site(square_grid(14), schedule(12))] * 3)
    estimates = null_estimates(read(trapped.captures, trapped.traps))
    truths = trapped.truth["density"].mean(), mice.g0, mice.sigma
    for interval, truth in zip(estimates, truths, strict=True):
        assert interval.estimate == pytest.approx(truth, rel=0.05)
        assert near(interval, truth)


@pytest.mark.slow
def test_density_by_site_session_and_sex_is_recovered_with_unsexed_mice():
    mice = Mice(density=40, g0=(0.2, 0.08), sigma=(10, 20), male_share=0.3, trap_deaths=0.05)
    mice = replace(mice, survival=0.01)  # Those that die in traps are replaced within a month.
    trapped = trap_population(mice, [Site(), Site(abundance=0.3)])
    captures = trapped.captures
    captures.loc[captures["id"].str[-1].isin(["1", "2", "3"]), "sex"] = ""
    fit = estimate_density(read(captures, trapped.traps))
    assert fit.best_model == "sex"
    assert near(fit.models["sex"].density, trapped.truth["density"].mean())
    for number, (sex, group) in enumerate(fit.groups.items()):
        assert near(group.density, trapped.truth[f"{sex}_density"].mean())
        assert near(group.g0, mice.g0[number])
        assert near(group.sigma, mice.sigma[number])
    both = sum(group.density.estimate for group in fit.groups.values())
    assert both == pytest.approx(fit.models["sex"].density.estimate)
    assert list(fit.sessions["caught"]) == list(trapped.truth["caught"])
    for table, truth in ((fit.sessions, trapped.truth["density"]), (fit.sites, [40, 12])):
        assert (abs(table["density"] - truth) < 3 * table["density_se"]).all()


@pytest.mark.parametrize("odds", [10, 0.05])
@pytest.mark.slow
def test_a_trap_response_is_found(odds):
    mice = Mice(density=30, g0=0.2, sigma=7, trap_response=odds)
    fit = estimate_density(simulate(mice, Site(sessions=schedule(5, nights=4))))
    model = fit.with_response
    assert near(model.density, 30)
    assert near(model.g0, 0.2)
    assert near(model.sigma, 7)
    assert abs(np.log(model.trap_response.estimate / odds)) < 0.75 * np.log(
        model.trap_response.high / model.trap_response.low
    )
    assert fit.summary()["density_with_response"]["estimate"] == model.density.estimate


def test_repeated_sessions_of_the_same_mice_do_not_narrow_the_interval():
    """Sessions that are copies of one hold no more information than it does."""
    trapped = trap_population(Mice(density=150), Site(sessions=schedule(1)))
    dates = pd.to_datetime(trapped.captures["date"])
    copies = [trapped.captures.assign(date=dates + pd.Timedelta(days=30 * n)) for n in range(4)]
    one = null_estimates(read(copies[0], trapped.traps))
    same = null_estimates(read(pd.concat(copies), trapped.traps))
    strangers = [copy.assign(id=copy["id"] + "abcd"[n]) for n, copy in enumerate(copies)]
    others = null_estimates(read(pd.concat(strangers), trapped.traps))
    for alone, again, afresh in zip(one, same, others, strict=True):
        assert again.standard_error == pytest.approx(alone.standard_error, rel=0.15)
        assert afresh.standard_error == pytest.approx(alone.standard_error / 2, rel=0.01)


def test_a_line_of_traps_gives_the_density_with_a_warning():
    line = pd.DataFrame({"trap": [f"T{n}" for n in range(40)], "x": np.arange(40) * 7.0})
    fit = estimate_density(simulate(Mice(density=30), Site(line.assign(y=line["x"]))))
    assert near(fit.density, 30)
    assert near(fit.sigma, 15)
    assert DensityNote.TRAP_LINES in kinds(fit)


@pytest.mark.slow
def test_single_nights_borrow_the_detection_of_other_sessions():
    sites = [Site(), Site(sessions=schedule(nights=1), abundance=3)]
    table = estimate_density(simulate(sites=sites)).sites
    assert (abs(table["density"] - [15, 45]) < 3 * table["density_se"]).all()


@pytest.mark.slow
def test_a_session_too_long_for_closure_is_split():
    trapped = trap_population(
        Mice(density=30, g0=0.05, survival=0.3), Site(sessions=schedule(30, 2, 2))
    )
    fit = estimate_density(read(trapped.captures, trapped.traps))
    assert DensityNote.LONG_SESSIONS in kinds(fit)
    assert len(fit.sessions) == 1
    assert near(fit.density, 30)
    as_if_closed = fit.sessions["caught"] / fit.sessions["effective_area"]
    assert as_if_closed.item() > 2 * 30


@pytest.mark.slow
@pytest.mark.parametrize("survival", [0.6, 0.95])
def test_intervals_cover_the_truth(survival):
    mice, site = Mice(survival=survival), Site(square_grid(8), schedule(5))
    truths = mice.density, mice.g0, mice.sigma
    fits = np.array([null_estimates(simulate(mice, site, seed)) for seed in range(400)])
    covered = ((fits[..., 1] < truths) & (truths < fits[..., 2])).mean(axis=0)
    assert ((covered >= 0.92) & (covered <= 0.98)).all(), covered
    assert fits[..., 0].mean(axis=0) == pytest.approx(truths, rel=0.05)
