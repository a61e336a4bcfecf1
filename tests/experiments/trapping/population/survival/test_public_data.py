"""MARK's values for the dipper, and those of independent trial fits for the mice."""

import pandas as pd
import pytest

from experiments.trapping.population.survival.estimation import constant_survival, estimate_survival
from experiments.trapping.population.survival.histories import encounter_histories
from experiments.trapping.readers.histories.reading import read_histories
from experiments.trapping.readers.options import ReadingOptions
from tests.experiments.trapping.open_surveys import codes, read_survey, survey_of


def fit_dipper(shared_data, **options):
    histories = read_histories(shared_data / "opencr" / "dipper.csv", ReadingOptions(**options))
    return estimate_survival(histories, groups=False)


def test_the_dipper_data_give_the_estimates_of_program_mark(shared_data):
    fit = fit_dipper(shared_data, occasion_days=30)
    survival, capture = fit.monthly.survival, fit.monthly.capture_probability
    assert (survival.estimate, survival.standard_error) == pytest.approx(
        (0.560243, 0.025133), abs=1e-6
    )
    assert (capture.estimate, capture.standard_error) == pytest.approx(
        (0.902584, 0.028586), abs=1e-6
    )
    assert fit.models[0].deviance == pytest.approx(666.8377, abs=1e-4)


def test_survival_is_monthly_only_if_the_interval_is_known(shared_data):
    untimed, yearly = fit_dipper(shared_data), fit_dipper(shared_data, occasion_days=365)
    assert untimed.summary()["monthly_survival"] is None
    assert untimed.summary()["per_interval"]["survival"]["estimate"] == pytest.approx(0.560243)
    assert "untimed" in codes(untimed)
    assert yearly.monthly.survival.estimate == pytest.approx(0.560243 ** (30 / 365))


@pytest.mark.parametrize(
    ("site", "species", "trial"),
    [("ONAQ", "PEMA", (0.50, 0.81, 0.67, 0.48)), ("SCBI", "PELE", (0.59, 0.80))],
)
def test_neon_sites_match_an_independent_fit(shared_data, site, species, trial):
    files = list(shared_data.glob(f"neon/*{site}*capturedata.csv"))
    survey = read_survey(files, ReadingOptions(species=species))
    rates = vars(estimate_survival(encounter_histories(survey), groups=False).monthly).values()
    assert [rate.estimate for rate in rates][: len(trial)] == pytest.approx(trial, rel=0.15)


def test_two_years_at_morogoro_match_an_independent_fit(shared_data):
    rows = pd.read_csv(next(shared_data.glob("mosa/*.csv")), sep=";", encoding="latin-1")
    dates = pd.to_datetime(rows["DATE"], dayfirst=True, errors="coerce")
    rows = rows.assign(id=rows["TOE"], day=(dates - pd.Timestamp(0)).dt.days)
    rows = rows[dates.dt.year.isin([2010, 2011]) & (rows["SPECIES"] == "MN")]
    histories = encounter_histories(survey_of(rows[["id", "day"]].dropna()))
    assert histories.individuals == 2170
    assert constant_survival(histories) == pytest.approx((0.59, 0.56), rel=0.15)
