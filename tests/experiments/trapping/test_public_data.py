"""Reference values on public data: capt.txt's spread from secr, each σ from an independent fit."""

import numpy as np
import pytest

from abm.errors import InputError
from abm.notes import has_note
from experiments.trapping.notes import ReadingNote
from tests.experiments.trapping.readers.test_reading import survey_of

ONAQUI = "neon/NEON.D15.ONAQ.DP1.10072.001.mam_{}.csv"


def test_the_secr_example_gives_its_reference_values(quick_fit, shared_data):
    fit = quick_fit(shared_data / "secr/capt.txt", traps=shared_data / "secr/trap.txt")
    assert round(fit.statistics.pooled_spread, 5) == 25.62888
    assert fit.pooled.home_sigma.estimate == pytest.approx(28.7, abs=0.05)
    inferred = quick_fit(shared_data / "secr/capt.txt")
    assert inferred.movement == fit.movement
    assert has_note(inferred.warnings, ReadingNote.INFERRED_LAYOUT)


def test_wet_swizer_gulch_gives_its_reference_values(quick_fit, shared_data):
    files = [shared_data / f"secr/deermouse_WSG_{name}.csv" for name in ("captures", "traps")]
    fit = quick_fit(files[0], traps=files[1])
    assert fit.pooled.home_sigma.estimate == pytest.approx(20.9, abs=0.05)
    assert fit.pooled.trap_fidelity.estimate == pytest.approx(6.2, abs=0.05)
    assert any("as age" in note and "'y'" in note for note in fit.notes)


@pytest.fixture(scope="module")
def onaqui(quick_fit, shared_data):
    return quick_fit(shared_data / ONAQUI.format("capturedata"), species="PEMA", resamples=100)


def test_onaqui_accounts_for_every_row_and_only_bounds_diffusion(onaqui):
    fit, summary = onaqui, onaqui.summary()
    # L1075 became R1015, and one of the rows of a deer mouse says ONLE.
    assert (summary["captures"], summary["individuals"]) == (785, 378)
    assert summary["captures"] + sum(summary["dropped"].values()) == 1678
    assert (fit.survey.dropped["species"] == "PEMA").sum() == 851 - 785
    pooled = summary["groups"]["all"]
    assert pooled["diffusion"]["high"] is None
    assert fit.movement["diffusion"] == pytest.approx(pooled["diffusion"]["low"], rel=1e-3)


def test_onaqui_without_replaced_tags_matches_the_independent_fit(quick_fit, shared_data, tmp_path):
    """The independent fit did not follow replaced tags."""
    text = (shared_data / ONAQUI.format("capturedata")).read_bytes()
    (tmp_path / "onaqui.csv").write_bytes(text.replace(b"replacedTag", b"other"))
    fit = quick_fit(tmp_path / "onaqui.csv", species="PEMA")
    assert fit.survey.individuals == 379
    for name, value in {"home_sigma": 16.4, "home_drift": 2.3, "trap_fidelity": 2.7}.items():
        assert getattr(fit.pooled, name).estimate == pytest.approx(value, abs=0.06)


def test_mice_at_onaqui_differ_in_their_ranges(onaqui):
    assert onaqui.pooled.variation.differ
    shares = onaqui.statistics.displacements
    seen = shares[shares["observed"] > 0]
    gain = seen["pairs"] * seen["observed"] * np.log(seen["fitted_unlike"] / seen["fitted"])
    assert gain.sum() > 10  # The log likelihood of the figure's bars.


def test_onaqui_with_its_effort_table_gives_the_same_sigma(quick_fit, shared_data):
    files = [shared_data / ONAQUI.format(name) for name in ("pertrapnight", "capturedata")]
    fit = quick_fit(files, species="pema")
    assert any(layout.effort for layout in fit.survey.layouts.values())
    assert fit.pooled.home_sigma.estimate == pytest.approx(16.4, rel=0.01)
    with pytest.raises(InputError, match=r"--species.*PEMA: 851; PEPA: 466"):
        quick_fit(files[1])


def test_portal_species_code_na_is_not_a_missing_value(shared_data):
    survey = survey_of(shared_data / "portal/Portal_rodent.csv", species="NA")
    assert len(survey.captures) + (survey.dropped["species"] == "NA").sum() == 1520
    assert len(survey.captures) > 1000
    assert "0" not in set(survey.captures["id"])


def test_serology_at_front_royal_is_joined_to_the_captures(shared_data):
    """One sample is on two capture records of one night, and counts as one test."""
    captures = shared_data / "neon/NEON.D02.SCBI.DP1.10072.001.mam_capturedata.csv"
    blood = shared_data / "neon/SCBI.rpt_bloodtesting.csv"
    for survey in (
        survey_of(captures, species="PELE", serology=blood),
        survey_of(shared_data / "neon", species="PELE"),
    ):
        tests = survey.tests
        assert (len(tests), tests["mouse"].nunique(), tests["positive"].sum()) == (61, 44, 6)
        assert has_note(survey.warnings, ReadingNote.TESTED_TWICE)


@pytest.mark.slow
@pytest.mark.ci
def test_the_mosa_file_is_read_without_editing(quick_fit, shared_data):
    file = shared_data / "mosa/mosa_Feb2023_flags.csv"
    fit = quick_fit(file, species="MN", spacing=10, columns="id=TOE")
    assert fit.survey.individuals == pytest.approx(19_800, rel=0.01)
    assert fit.pooled.home_sigma.estimate == pytest.approx(16, abs=0.5)
    assert len(fit.survey.layouts["MOSA"].points) == 300
    assert fit.survey.reasons["marks an empty night"] == 34
    density, season = fit.sigma_trends.values()
    assert density.changes and density.ratio.high < 1 and season.changes
