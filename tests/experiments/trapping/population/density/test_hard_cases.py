"""Data that give no density, or one that needs a warning."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from abm.errors import InputError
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


@pytest.fixture(scope="module")
def trapped():
    return trap_population(Mice(), Site(sessions=schedule(3)))


@pytest.fixture(scope="module")
def survey(trapped):
    return read(trapped.captures, trapped.traps)


@pytest.fixture(scope="module")
def baseline(survey):
    return estimate_density(survey)


def assert_refused(survey, reason, buffer=None):
    fit = estimate_density(survey, buffer)
    assert kinds(fit) == {reason}
    assert str(fit.warnings[0]).startswith("Density is not estimated")
    summary = json.loads(json.dumps(fit.summary(), allow_nan=False))
    assert summary["density"] is summary["g0"] is summary["sigma"] is None
    assert fit.sessions["density"].isna().all()
    assert null_estimates(survey, buffer) is None


def test_a_usual_survey_has_no_warning(survey, baseline):
    assert baseline.warnings == []
    assert null_estimates(survey) == (baseline.density, baseline.g0, baseline.sigma)
    summary = json.loads(json.dumps(baseline.summary(), allow_nan=False))
    assert summary["density"] == baseline.density._asdict()
    assert set(summary["groups"]) == {"female", "male"}
    assert set(summary["models"]) == {f"density: {m}" for m in ("null", "bk", "sex", "sex + bk")}


def test_sessions_of_one_night_give_no_density():
    assert_refused(simulate(sites=Site(sessions=schedule(nights=1))), DensityNote.SINGLE_NIGHTS)


def test_captures_without_positions_give_no_density(survey):
    unplaced = survey.captures.assign(place=-1, x=np.nan, y=np.nan)
    assert_refused(replace(survey, captures=unplaced, layouts={}), DensityNote.NO_POSITIONS)


def test_mice_that_never_change_trap_give_no_density(trapped):
    captures = trapped.captures.assign(
        trap=trapped.captures.groupby("id")["trap"].transform("first")
    )
    assert_refused(read(captures, trapped.traps), DensityNote.TOO_FEW_MOVES)


def test_ranges_far_wider_than_the_layout_give_no_density():
    mice = Mice(density=1, g0=0.05, sigma=200)
    assert_refused(simulate(mice, Site(square_grid(4), schedule(2))), DensityNote.RANGE_UNBOUNDED)


def test_narrow_buffers_get_a_warning_and_invalid_ones_are_refused(survey, baseline):
    narrow = estimate_density(survey, 20)
    assert kinds(narrow) == {DensityNote.NARROW_BUFFER}
    assert narrow.density.estimate > 1.1 * baseline.density.estimate
    assert_refused(survey, DensityNote.BUFFER_UNUSABLE, 0.1)
    for buffer in (0, -5, np.inf, np.nan):
        with pytest.raises(InputError, match="--buffer"):
            estimate_density(survey, buffer)


def test_neither_origin_nor_scale_matters(trapped, baseline):
    traps = trapped.traps.assign(x=5e5 + 10 * trapped.traps["x"], y=4e6 + 10 * trapped.traps["y"])
    density, g0, sigma = null_estimates(read(trapped.captures, traps))
    assert density.times(100) == pytest.approx(baseline.density, rel=1e-3)
    assert g0 == pytest.approx(baseline.g0, rel=1e-3)
    assert sigma.times(0.1) == pytest.approx(baseline.sigma, rel=1e-3)


@pytest.mark.parametrize(
    ("distance", "note"),
    [(400, DensityNote.FAR_CAPTURES_LEFT_OUT), (50_000, DensityNote.FAR_CAPTURES_BAR_FIT)],
)
def test_one_far_capture_does_not_decide_the_density(trapped, distance, note):
    traps = pd.concat([trapped.traps, trapped.traps[:1].assign(trap="far", x=distance)])
    captures = trapped.captures.copy()
    captures.loc[captures[captures.duplicated("id")].index[0], "trap"] = "far"
    fit = estimate_density(read(captures, traps))
    assert kinds(fit) == {note}
    assert fit.warnings[0].values["count"] == 1
    assert near(fit.sigma, 15)
    assert near(fit.density, 15)


def test_moves_between_pairs_of_traps_are_not_far():
    stations = square_grid(6, 15)
    partners = stations.assign(trap=stations["trap"] + "b", x=stations["x"] + 2)
    mice = Mice(density=150, g0=0.5, sigma=3.8)
    survey = simulate(mice, Site(pd.concat([stations, partners]), schedule(4, 5)))
    assert near(null_estimates(survey).sigma, 3.8)


def test_a_session_without_mice_has_an_upper_bound(survey, baseline):
    empty = survey.nights[survey.nights["day"] < survey.nights["day"].min() + 3]
    nights = pd.concat([survey.nights, empty.assign(day=empty["day"] + 200)])
    fit = estimate_density(replace(survey, nights=nights))
    last = fit.sessions.iloc[-1]
    assert (last["caught"], last["density"], last["density_low"]) == (0, 0, 0)
    assert last["density_high"] * last["effective_area"] == pytest.approx(3.69, rel=0.02)
    assert fit.density.estimate == pytest.approx(0.75 * baseline.density.estimate, rel=1e-3)


def test_a_site_without_mice_is_named_as_left_out(survey):
    assert kinds(estimate_density(replace(survey, barren_sites=["B"]))) == {
        DensityNote.SITES_WITHOUT_MICE
    }


def test_other_species_count_towards_trap_saturation(trapped):
    survey = read(trapped.captures.drop_duplicates(["date", "trap"]), trapped.traps)
    voles = pd.DataFrame({"site": "S1", "reason": ["other species"] * 500})
    assert DensityNote.FULL_TRAPS in kinds(
        estimate_density(replace(survey, dropped=voles.assign(species="V")))
    )


def test_a_mistyped_date_is_reported_as_a_sparse_night():
    captures, traps, _ = trap_population(Mice(density=40), Site(sessions=schedule(2)))
    captures.loc[0, "date"] = "2015-01-09"
    (note,) = estimate_density(read(captures, traps)).warnings
    assert (note.kind, note.values["first"]) == (DensityNote.SPARSE_NIGHTS, "2015-01-09")


def test_a_rare_or_unrecorded_sex_gets_no_separate_detection_function(trapped, baseline):
    captures = trapped.captures
    unsexed = estimate_density(read(captures.assign(sex=""), trapped.traps))
    assert (unsexed.groups, set(unsexed.models), unsexed.warnings) == ({}, {"null", "bk"}, [])
    sex = np.where(captures["id"].isin(captures["id"][:2]), "male", "female")
    fit = estimate_density(read(captures.assign(sex=sex), trapped.traps))
    assert kinds(fit) == {DensityNote.SHARED_DETECTION}
    both = sum(group.density.estimate for group in fit.groups.values())
    assert both == pytest.approx(baseline.density.estimate)


@pytest.mark.parametrize(
    ("mice", "site", "warning"),
    [
        (Mice(2000, sigma=2), Site(square_grid(8, 2), schedule(1)), DensityNote.INCREDIBLE_DENSITY),
        (Mice(density=10), Site(square_grid(8), schedule(1)), DensityNote.FEW_RECAPTURES),
        (Mice(density=60, sigma=14), Site(square_grid(5), schedule(4)), DensityNote.SMALL_LAYOUT),
        (Mice(60, g0=0.9, sigma=3), Site(sessions=schedule(4, 6)), DensityNote.WIDE_SPACING),
    ],
)
def test_weak_designs_are_warned_of(mice, site, warning):
    assert warning in kinds(estimate_density(simulate(mice, site)))
