import json

import pandas as pd
import pytest

from abm.files.tables import read_table
from experiments.trapping.serology import estimate_serology
from tests.experiments.trapping.open_population import Mice, Site, schedule
from tests.experiments.trapping.open_surveys import codes, simulated_survey, survey_of


def from_results(*mice):
    """Each mouse has a mark a month: + or -, J for a positive juvenile, or ? for no test."""
    status = {"+": "positive", "J": "positive", "-": "negative", "?": "unknown"}
    rows = [
        {"id": mouse, "day": 30 * month, "serostatus": status[mark]}
        | {"age": "juvenile" if mark == "J" else "adult"}
        for mouse, marks in enumerate(mice)
        for month, mark in enumerate(marks)
    ]
    serology = estimate_serology(survey_of(rows))
    json.dumps(serology.summary(), allow_nan=False)
    return serology


def test_a_large_survey_gives_the_force_of_infection():
    mice = Mice(force_of_infection=0.005, tested_share=0.8, maternal_share=0.2)
    serology = estimate_serology(
        simulated_survey(mice, [Site(sessions=schedule(12, 3, (20, 50)))] * 35)
    )
    force = serology.incidence.force_of_infection
    assert force.standard_error < 0.05 * 0.005
    assert force.estimate == pytest.approx(0.005, rel=0.15)
    assert (
        serology.groups["adult"].seroprevalence.low
        > serology.groups["subadult"].seroprevalence.high
    )
    assert serology.sessions["tested"].sum() == serology.prevalence.tested
    assert serology.sessions["positive"].sum() == serology.prevalence.positive


def test_a_mouse_is_at_risk_from_a_negative_until_it_is_infected():
    serology = from_results("-?+-+", "+-+", "J--+", "---", "-")
    incidence = serology.incidence
    assert (incidence.retested, incidence.seroconversions, incidence.mouse_days) == (3, 2, 180)
    assert (serology.positive_juveniles, serology.reversions) == (1, 3)
    assert {"count": 3, "maternal": 1} in [note.values for note in serology.warnings]
    assert list(serology.sessions["tested"]) == [5, 3, 4, 2, 1]


def test_no_positive_gives_upper_bounds():
    serology = from_results(*["--"] * 20)
    summary = serology.summary()
    assert summary["seroprevalence"]["high"] == pytest.approx(1 - 0.025 ** (1 / 20))
    assert summary["force_of_infection"]["high"] == pytest.approx(3.689 / 600, rel=1e-3)
    assert codes(serology) == {"no_positive", "no_seroconversion"}


def test_nothing_but_seroconversions_gives_a_lower_bound():
    force = from_results("-+", "-+").summary()["force_of_infection"]
    assert force["estimate"] is None and force["high"] is None and force["low"] > 0


def test_missing_estimates_come_with_a_reason():
    once, never = from_results("-", "++"), from_results("??")
    assert codes(once) == {"no_retests"}
    assert once.summary()["force_of_infection"] is None
    assert never.missing["serology"].code == "no_tests"
    assert (never.summary()["tested"], never.summary()["seroprevalence"]) == (0, None)
    assert list(never.sessions["tested"]) == [0, 0]


def test_the_counts_at_front_royal_match_an_independent_count(shared_data):
    captures = read_table(next(shared_data.glob("neon/*SCBI*capturedata.csv"))).cells
    results = read_table(shared_data / "neon" / "SCBI.rpt_bloodtesting.csv").cells
    results = results[results["testresult"] != ""].drop_duplicates("bloodsampleid")
    rows = captures[captures["taxonid"] == "PELE"]
    rows = rows.merge(results[["bloodsampleid", "testresult"]]).drop_duplicates("bloodsampleid")
    days = (pd.to_datetime(rows["date"]) - pd.Timestamp(0)).dt.days
    tests = {"id": rows["individualid"], "day": days, "serostatus": rows["testresult"].str.lower()}
    summary = estimate_serology(survey_of(tests)).summary()
    counts = [summary[name] for name in ("tested", "mice", "positive", "seroconversions")]
    assert counts == [61, 44, 6, 2]
