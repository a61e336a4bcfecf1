"""secr's published fits, and trial fits of the field data by independent code."""

from dataclasses import replace

import pandas as pd
import pytest

from experiments.trapping.population.density.estimation import estimate_density, null_estimates
from experiments.trapping.population.notes import DensityNote
from experiments.trapping.readers.options import ReadingOptions
from tests.experiments.trapping.open_surveys import read_survey
from tests.experiments.trapping.population.density.surveys import kinds


def assert_as_secr(interval, estimate, error):
    assert interval.estimate == pytest.approx(estimate, rel=0.005)
    assert interval.standard_error == pytest.approx(error, rel=0.03)


def values(estimates):
    return [interval.estimate for interval in (estimates.density, estimates.g0, estimates.sigma)]


@pytest.mark.parametrize("buffer", [100, None, 5000])
def test_the_example_data_of_secr_give_its_published_fit(shared_data, buffer):
    survey = read_survey(
        shared_data / "secr/capt.txt", ReadingOptions(shared_data / "secr/trap.txt")
    )
    fit = estimate_density(survey, buffer)
    assert_as_secr(fit.density, 5.4798, 0.6467)
    assert_as_secr(fit.g0, 0.27319, 0.02705)
    assert_as_secr(fit.sigma, 29.366, 1.305)
    assert fit.buffer == pytest.approx(buffer or 4 * 29.366, rel=0.021)
    assert (fit.best_model, fit.with_response, fit.warnings) == ("null", None, [])
    session = fit.sessions.iloc[0]
    assert tuple(session[["density", "density_low", "density_high"]]) == fit.density[:3]


def test_wet_swizer_gulch_gives_the_published_secr_fit(shared_data):
    captures, traps = (shared_data / f"secr/deermouse_WSG_{x}.csv" for x in ("captures", "traps"))
    fit = estimate_density(read_survey(captures, ReadingOptions(traps)), 80)
    assert_as_secr(fit.density, 14.089, 2.036)
    assert_as_secr(fit.models["bk"].density, 13.884, 2.111)
    assert fit.models["null"].aic - fit.models["bk"].aic == pytest.approx(130, abs=0.5)
    assert fit.with_response.trap_response.low > 1


def test_front_royal_with_its_effort_gives_what_secr_gives(shared_data):
    """secr 5.4.1 was run on the files that hantasim exports."""
    tables = ("capturedata", "pertrapnight")
    files = [shared_data / f"neon/NEON.D02.SCBI.DP1.10072.001.mam_{x}.csv" for x in tables]
    density, _, sigma = values(null_estimates(read_survey(files, ReadingOptions(species="PELE"))))
    assert [density, sigma] == pytest.approx([2.0144, 22.435], rel=0.005)


@pytest.mark.parametrize(
    ("site", "species", "trial"),
    [("D15.ONAQ", "PEMA", [11.9, 0.076, 17.0]), ("D02.SCBI", "PELE", [2.5, 0.083, 22.3])],
)
def test_neon_sites_match_an_independent_fit(shared_data, site, species, trial):
    """The independent fits ignored deaths, and nights without this species, which lower density."""
    file = shared_data / f"neon/NEON.{site}.DP1.10072.001.mam_capturedata.csv"
    survey = read_survey(file, ReadingOptions(species=species))
    nights = survey.captures[["site", "session", "day"]].drop_duplicates()
    released = survey.captures.assign(removed=False)
    as_trial = null_estimates(replace(survey, nights=nights, captures=released))
    assert values(as_trial) == pytest.approx(trial, rel=0.02)
    whole = null_estimates(survey)
    assert values(whole)[1:] == pytest.approx(trial[1:], rel=0.15)
    assert whole.density.estimate < as_trial.density.estimate < whole.density.high


def morogoro(shared_data, first, last):
    rows = pd.read_csv(shared_data / "mosa/mosa_Feb2023_flags.csv", sep=";", encoding="latin-1")
    dates = pd.to_datetime(rows["DATE"], dayfirst=True, errors="coerce")
    table = rows[["TOE", "SPECIES", "SX"]].set_axis(["id", "species", "sex"], axis=1)
    table["date"] = dates.dt.strftime("%Y-%m-%d")
    table["x"] = 10 * pd.to_numeric(rows["X"], errors="coerce")
    table["y"] = rows["Y"].map({letter: 10 * row for row, letter in enumerate("ABCDEFGHIJ")})
    traps = pd.DataFrame(
        [(f"T{x}-{y}", 10 * x, 10 * y) for x in range(1, 31) for y in range(10)],
        columns=["trap", "x", "y"],
    )
    options = ReadingOptions(traps=traps, species="MN")
    return read_survey(table[dates.dt.year.between(first, last)], options)


@pytest.mark.slow
def test_two_years_at_morogoro_match_an_independent_fit(shared_data):
    estimates = null_estimates(morogoro(shared_data, 2010, 2011))
    assert values(estimates) == pytest.approx([56, 0.069, 11.5], rel=0.02)


@pytest.mark.slow
def test_the_yearly_cycle_at_morogoro(shared_data):
    """Leirs et al. (2023): up to 300 a hectare near November, and down to 20 near May."""
    fit = estimate_density(morogoro(shared_data, 1994, 2023))
    dates = pd.to_datetime(fit.sessions["day"], unit="D")
    monthly = fit.sessions["density"].groupby(dates.dt.month).mean()
    assert monthly.idxmax() in (10, 11, 12)
    assert monthly.idxmin() in (4, 5, 6)
    assert monthly.min() < 20 < monthly.max() / 3
    assert 150 < fit.sessions["density"].max() < 300
    assert {DensityNote.FAR_CAPTURES_KEPT, DensityNote.FULL_TRAPS} <= kinds(fit)
