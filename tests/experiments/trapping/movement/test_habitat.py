"""Estimating habitat preference from simulated walkers, whose preference is known."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from abm.notes import has_note
from experiments.trapping.movement.habitat import estimate_preference
from experiments.trapping.movement.notes import HabitatNote
from experiments.trapping.movement.pairs import find_pairs
from experiments.trapping.movement.walk import Walk
from tests.experiments.trapping.walkers import FOUR_MONTHS, as_survey, choosy_walkers, grid

COVER = {
    "stripes": lambda points: (points[:, 0] + 5) // 10 % 3 == 1,
    "patch": lambda points: points[:, 0] > 55,
}


def traps_in(cover):
    return grid().assign(habitat=np.where(COVER[cover](grid()[["x", "y"]].values), "cover", "open"))


def survey(cover, preference, homes=1, mice=600, seed=1, nights=FOUR_MONTHS):
    """Return captures, with their habitat, where cover has this preference and density of homes."""
    return choosy_walkers(
        traps_in(cover),
        nights,
        lambda points: np.where(COVER[cover](points), preference, 1),
        homes=lambda points: np.where(COVER[cover](points), homes, 1),
        mice=mice,
        seed=seed,
    )


def standard_error(factor):
    return math.log(factor.high / factor.low) / (2 * 1.96)


@pytest.fixture(scope="module")
def choosy():
    return survey("stripes", 3)


@pytest.mark.parametrize(
    ("cover", "preference", "homes"), [("stripes", 3, 1), ("patch", 3, 1), ("patch", 1, 3)]
)
def test_a_known_preference_is_recovered(quick_fit, cover, preference, homes):
    """Without the habitat around the midpoint, both patches would give about 1.5."""
    captures = survey(cover, preference, homes, mice=4000).drop(columns="habitat")
    fit = quick_fit(captures, traps=traps_in(cover))
    assert fit.habitat_preference.traps["open"] == (70 if cover == "stripes" else 60)
    factor = fit.habitat_preference.factors["cover"]
    assert abs(math.log(factor.estimate / preference)) < 3 * standard_error(factor) < 0.35


def test_full_traps_do_not_hide_a_preference(quick_fit):
    """About 70% of the traps in cover are full. Without the correction, the estimate is 2.2."""
    visits = survey("stripes", 3, mice=550, nights=range(40)).sample(frac=1, random_state=0)
    captures = visits.drop_duplicates(["occasion", "trap"])
    factor = quick_fit(captures, traps=traps_in("stripes")).habitat_preference.factors["cover"]
    assert abs(math.log(factor.estimate / 3)) < 3 * standard_error(factor) < math.log(3 / 2)


def test_the_preference_appears_in_the_console_json_and_report(hantasim, tmp_path, choosy):
    choosy.drop(columns="habitat").to_csv(tmp_path / "mice.csv", index=False)
    traps_in("stripes").rename(columns={"habitat": "Veg"}).to_csv(tmp_path / "t.csv", index=False)
    quick = ("--resamples", 0, "--no-groups", "--no-models", "--no-population", "--out", "fit")
    outcome = hantasim("fit", "mice.csv", "--traps", "t.csv", "--columns", "habitat=Veg", *quick)
    summary = pd.read_json(tmp_path / "fit/fit.json", typ="series")["habitat_preference"]
    assert summary["open"] == {"estimate": 1, "low": 1, "high": 1}
    assert 1 < summary["cover"]["low"] < 3 < summary["cover"]["high"]
    assert (
        "Traps in 'cover' catch" in " ".join(outcome.out.split()) and "trappability" in outcome.out
    )
    report = (tmp_path / "fit/report.html").read_text(encoding="utf-8")
    assert "Habitat preference" in report and "confounded with trappability" in report


def test_classes_in_the_captures_give_the_trap_files_answer(quick_fit):
    captures = survey("stripes", 3, mice=2000)
    assert captures["trap"].nunique() == 100
    listed = quick_fit(captures.drop(columns="habitat"), traps=traps_in("stripes"))
    captures.loc[::7, "habitat"] = captures["habitat"].str.upper()
    captures.loc[::11, "habitat"] = "NA"
    captures.loc[1, "habitat"] = "swamp"
    recorded = quick_fit(captures, traps=grid())
    assert recorded.habitat_preference == listed.habitat_preference
    (note,) = (note for note in recorded.warnings if isinstance(note.kind, HabitatNote))
    assert note.kind is HabitatNote.DISPUTED_TRAPS and note.values["count"] == 1


def test_traps_that_caught_nothing_widen_the_interval(quick_fit):
    captures = survey("stripes", 10, mice=150)
    fit = quick_fit(captures, traps=grid())
    (note,) = (note for note in fit.warnings if note.kind is HabitatNote.IDLE_TRAPS)
    assert note.values == {"count": 100 - captures["trap"].nunique(), "traps": 100, "least": "open"}
    advised = quick_fit(captures, traps=traps_in("stripes"))
    assert not has_note(advised.warnings, HabitatNote.IDLE_TRAPS)
    partial, whole = (each.habitat_preference for each in (fit, advised))
    full = whole.factors["cover"]
    if partial.reference == "cover":
        full = full._replace(estimate=1 / full.estimate)
    (factor,) = partial.estimated.values()
    assert abs(math.log(factor.estimate)) < abs(math.log(full.estimate))
    assert factor.low < full.estimate < factor.high


def test_other_species_tell_the_class_of_a_trap(quick_fit):
    others = traps_in("stripes").assign(id=np.arange(100) + 10**6, occasion=1, species="vole")
    captures = pd.concat([survey("stripes", 10, mice=150).assign(species="mouse"), others])
    fit = quick_fit(captures, traps=grid(), species="mouse")
    assert fit.habitat_preference.traps == {"open": 70, "cover": 30}


def test_a_class_that_catches_nothing_has_only_an_upper_limit(quick_fit):
    fit = quick_fit(survey("stripes", 0), traps=traps_in("stripes"))
    factor = fit.habitat_preference.factors["cover"]
    assert factor.estimate == factor.low == 0 < factor.high < 0.1


def test_closed_traps_do_not_pass_for_avoided_habitat(quick_fit):
    traps, captures = traps_in("stripes"), survey("stripes", 1, mice=2000, nights=range(6))
    traps["usage"] = np.where(traps["habitat"] == "cover", "110000", "111111")
    captures = captures[(captures["habitat"] == "open") | (captures["occasion"] <= 2)]
    factor = quick_fit(captures, traps=traps).habitat_preference.factors["cover"]
    assert abs(math.log(factor.estimate)) < 3 * standard_error(factor) < math.log(2)


def test_a_class_of_another_site_is_not_compared(quick_fit, choosy):
    other = survey("patch", 1, seed=2).replace({"open": "rock", "cover": "scree"})
    fit = quick_fit(pd.concat([choosy.assign(site="A"), other.assign(site="B")]), traps=grid())
    assert fit.summary()["habitat_preference"]["rock"]["estimate"] is None
    assert list(fit.habitat_preference.estimated) == ["cover"]
    assert has_note(fit.warnings, HabitatNote.NOT_COMPARABLE)


@pytest.mark.parametrize(
    ("classes", "kind"),
    [
        ("scrub", HabitatNote.ONE_CLASS_PER_SITE),
        (np.arange(100) / 100, HabitatNote.TOO_MANY_CLASSES),
        ("NA", HabitatNote.NO_CLASSES),
        (["a", *[""] * 98, "b"], HabitatNote.TOO_FEW_MICE),
    ],
)
def test_classes_that_cannot_show_a_preference_get_a_note(quick_fit, choosy, classes, kind):
    captures = choosy[choosy["trap"] != "T0"].drop(columns="habitat")
    fit = quick_fit(captures, traps=grid().assign(habitat=classes))
    assert fit.summary()["habitat_preference"] is None and has_note(fit.warnings, kind)


@pytest.mark.slow
@pytest.mark.parametrize("cover", COVER)
@pytest.mark.parametrize(("preference", "homes"), [(3, 1), (1, 3)])
def test_coverage_in_small_surveys(record_property, cover, preference, homes):
    factors = []
    for seed in range(50):
        read = as_survey(survey(cover, preference, homes, seed=seed), traps_in(cover))
        fitted, _ = estimate_preference(read, find_pairs(read, 120), Walk(15, math.inf))
        factors.append(fitted.factors["cover"])
    estimates, lows, highs, _ = np.transpose(factors)
    covered = int(np.sum((lows <= preference) & (preference <= highs)))
    found = int(np.sum((lows > 1) | (highs < 1)))
    record_property("median, covered and found", (float(np.median(estimates)), covered, found))
    assert covered >= binom.ppf(0.001, 50, 0.95)
    assert preference == 1 or found >= 40
