"""Each check of plausibility catches its misreading, spares right readings, and advises well.

The misread surveys are built by `check`, so they do not depend on what the readers get wrong.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from experiments.trapping.checks.notes import PlausibilityNote as Kind
from experiments.trapping.notes import ReadingNote
from experiments.trapping.sessions import trapping_sessions
from experiments.trapping.survey import SurveyError
from tests.experiments.trapping.checks.field_surveys import (
    Design,
    check,
    random_design,
    simulate,
    trap_table,
    true_days,
)
from tests.experiments.trapping.checks.test_entry_errors import note
from tests.experiments.trapping.readers.test_reading import histories, survey_of

SMALL, LARGE = Design(), Design(side=10, density=40)
TRAPS = trap_table(LARGE)
TRAP_FILE = TRAPS.drop(columns="grid")


@pytest.fixture(scope="module")
def table():
    return simulate(LARGE, np.random.default_rng(1))


def alarms(survey):
    """Return the kinds of the warnings that doubt the reading. Reused tags confirm it."""
    kinds = {warning.kind for warning in survey.warnings if isinstance(warning.kind, Kind)}
    return kinds - {Kind.REUSED_TAGS}


def advised_columns(text):
    return re.search(r'--columns "(.*?)"', str(text))[1]


def effort(survey):
    return sum(session.effort.sum() for session in trapping_sessions(survey))


def months_as_one_session(design, rng, **options):
    table = simulate(design, rng)
    day = (table["session"] - 1) * design.nights + table["night"]
    return check(table, trap_table(design), day=day, **options)


def months_as_nights(design, rng, **options):
    table = simulate(design, rng)
    return check(table, trap_table(design), day=table["session"], session=table["night"], **options)


def dates_unused(design, rng, **options):
    return months_as_nights(design, rng, unused=["date"], **options)


def grids_in_turn(design, rng, **options):
    design = replace(design, grids=2)
    table = simulate(design, rng)
    table = table[(table["grid"] == "G0") == (table["session"] <= 2)]
    return check(table, trap_table(design), **options)


def two_species(design, rng):
    voles = simulate(replace(design, sigma=design.sigma / 2), rng, "v").assign(kind="MYGL")
    return pd.concat([simulate(design, rng).assign(kind="APSY"), voles], ignore_index=True)


def species_pooled(design, rng, **options):
    return check(two_species(design, rng), trap_table(design), unused=["kind"], **options)


def sessions_unrelated(design, rng, **options):
    table = simulate(design, rng)
    return check(table, trap_table(design), day=table["night"], session=table["session"], **options)


MISREADINGS = {
    months_as_one_session: Kind.OPEN_OCCASIONS,
    months_as_nights: Kind.OPEN_OCCASIONS,
    dates_unused: Kind.CONTRADICTING_DATES,
    grids_in_turn: Kind.IDLE_TRAPS,
    species_pooled: Kind.UNNAMED_SPECIES,
    sessions_unrelated: Kind.SAME_MICE,
}


@pytest.mark.parametrize("misread", list(MISREADINGS)[:-1])
def test_a_misreading_stops_unless_the_reading_is_trusted(misread):
    with pytest.raises(SurveyError, match="--trust-reading") as stop:
        misread(LARGE, np.random.default_rng(2), trusted=False)
    trusted = misread(LARGE, np.random.default_rng(2))
    assert note(trusted, MISREADINGS[misread]) in str(stop.value)


def test_the_advice_on_occasions_that_are_months_works(table):
    monthly = table[table["night"] == 1][["tag", "trap"]].assign(occasion=table["session"])
    trusted = survey_of(monthly, traps=TRAP_FILE, trust_reading=True)
    assert "--occasion-days 30" in note(trusted, Kind.OPEN_OCCASIONS)
    mended = survey_of(monthly, traps=TRAP_FILE, occasion_days=30)
    assert len(trapping_sessions(mended)) == 4 and not alarms(mended)


def test_falling_recaptures_on_dates_only_warn_and_another_date_mends_them(table):
    count = pd.to_timedelta(3 * table["session"] + table["night"], unit="D")
    wrong = table[["tag", "trap"]].assign(date=pd.Timestamp("2031-01-01") + count, d=table["date"])
    assert alarms(survey_of(wrong, traps=TRAP_FILE)) == {Kind.OPEN_DATES}
    assert not alarms(survey_of(wrong, traps=TRAP_FILE, columns="date=d"))


def test_removed_mice_do_not_count_as_lost():
    design, rng = replace(LARGE, sessions=2, nights=10), np.random.default_rng(3)
    table = simulate(design, rng)
    table["dead"] = rng.random(len(table)) < 0.4
    table = table[table.groupby("tag")["dead"].cumsum() == table["dead"]]
    assert not alarms(check(table, TRAPS))
    assert alarms(check(table.drop(columns="dead"), TRAPS)) == {Kind.OPEN_DATES}


@pytest.mark.parametrize("spelling", ["%Y-%m-%d 07:00", "%d/%m/%Y", "%m/%d/%y", "%d %b %Y"])
def test_unused_dates_warn_if_they_agree_with_the_sessions(table, spelling):
    table = table.assign(when=pd.to_datetime(table["date"]).dt.strftime(spelling))
    survey = check(table, TRAPS, day=true_days(table), unused=["when"], trusted=False)
    assert alarms(survey) == {Kind.UNUSED_DATES}


def test_the_advice_on_unused_dates_works(table):
    file = table[["tag", "trap"]].assign(occasion=table["session"], session=table["night"])
    file["Tag der Kontrolle"] = table["date"]
    misread = check(
        table.join(file["Tag der Kontrolle"]),
        TRAPS,
        day=table["session"],
        session=table["night"],
        unused=["Tag der Kontrolle"],
    )
    columns = advised_columns(note(misread, Kind.CONTRADICTING_DATES))
    expected = histories(survey_of(table[["tag", "date", "trap"]], traps=TRAP_FILE))
    assert histories(survey_of(file, traps=TRAP_FILE, columns=columns)) == expected


def test_the_advice_on_dates_in_a_secr_file_works(table, tmp_path):
    file, lines = tmp_path / "capt.txt", table[["night", "tag", "session", "trap", "date"]]
    lines.to_csv(file, sep=" ", header=False, index=False)
    with pytest.raises(SurveyError, match="add a row of headings to the file, with `date`"):
        survey_of(file, traps=TRAP_FILE)
    file.write_text("session id occasion trap date\n" + file.read_text())
    assert histories(survey_of(file, traps=TRAP_FILE)) == histories(check(table, TRAPS))


def test_a_night_taken_for_the_day_of_the_month_is_caught_and_the_advice_works(table):
    dates = pd.to_datetime(table["date"]) + pd.Timedelta(days=18)  # From 30 May.
    table = table.assign(Year=dates.dt.year, Month=dates.dt.month, Date=dates.dt.day)
    table["warmth"] = true_days(table) * 7 % 23 + 1
    wrong = true_days(table) + 18 - table["Date"] + table["night"]
    options = {"day": wrong, "columns": {"date": "Year+Month+night"}}
    assert Kind.CONTRADICTING_DATES not in alarms(check(table, TRAPS, unused=["warmth"], **options))
    with pytest.raises(SurveyError, match="span 30 days") as stop:
        check(table, TRAPS, unused=["Date"], trusted=False, **options)
    file = table[["tag", "trap", "Year", "Month", "Date"]].assign(Day=table["night"])
    mended = survey_of(file, traps=TRAP_FILE, columns=advised_columns(stop.value))
    assert histories(mended) == histories(check(table, TRAPS))


def test_dates_of_other_things_and_a_mistyped_date_do_not_stop(table):
    first = table.groupby("tag")["date"].transform("min")
    serial = 40_000 + pd.factorize(table["tag"])[0]
    table = table.assign(marked=first, chip=serial, entered=table["date"])
    options = {"day": true_days(table), "trusted": False}
    assert not alarms(check(table, TRAPS, unused=["marked", "chip", "entered"], **options))
    table.loc[5, "date"] = "2013-05-12"
    assert alarms(check(table, TRAPS, unused=["date"], **options)) == {Kind.UNUSED_DATES}


def test_the_advice_on_species_works():
    both = two_species(LARGE, np.random.default_rng(4))[["tag", "date", "trap", "kind"]]
    with pytest.raises(SurveyError, match=r"APSY: \d+; MYGL: \d+.* differ in σ") as stop:
        survey_of(both, traps=TRAP_FILE)
    mended = survey_of(both, traps=TRAP_FILE, columns=advised_columns(stop.value), species="MYGL")
    assert len(mended.captures) == (both["kind"] == "MYGL").sum() and not alarms(mended)
    assert len(survey_of(both, traps=TRAP_FILE, trust_reading=True).captures) == len(both)


def test_bare_codes_warn_only_if_their_groups_differ_in_range(table):
    both = two_species(replace(LARGE, sigma=16), np.random.default_rng(4))
    both["code"] = np.where(both["kind"] == "MYGL", 3, pd.factorize(both["tag"])[0] % 2)
    assert alarms(check(both, TRAPS, unused=["code"], trusted=False)) == {Kind.UNNAMED_SPECIES}
    alike = table.assign(code=pd.factorize(table["tag"])[0] % 3)
    assert not alarms(check(alike, TRAPS, unused=["code"]))


@pytest.mark.parametrize(
    ("heading", "male", "female"),
    [
        ("s", "M", "F"),
        ("s", "macho", "hembra"),
        ("s", 1, 0),
        ("k", "ad", "juv"),
        ("Age", "I", "II"),
    ],
)
def test_sex_and_age_are_not_species_although_they_differ_in_range(heading, male, female):
    table = simulate(replace(LARGE, male_ratio=1.6), np.random.default_rng(5))
    table[heading] = table["sex"].map({"M": male, "F": female})
    assert not alarms(check(table, TRAPS, unused=[heading]))


def test_sites_are_not_species_although_they_differ_in_range():
    both = two_species(replace(LARGE, grids=2), np.random.default_rng(6))
    apart = both[(both["kind"] == "APSY") == (both["grid"] == "G0")]
    assert not alarms(check(apart, trap_table(replace(LARGE, grids=2)), unused=["kind", "grid"]))


def test_the_advice_on_idle_traps_works():
    design = replace(SMALL, grids=2)
    table, traps = simulate(design, np.random.default_rng(7)), trap_table(design)
    table = table[(table["grid"] == "G0") == (table["session"] <= 2)]
    assert "`site` column" in note(check(table, traps), Kind.IDLE_TRAPS)
    named = [frame.rename(columns={"grid": "site"}) for frame in (table, traps)]
    dated = survey_of(named[0][["tag", "date", "trap", "site"]], traps=named[1])

    misread = check(table, traps, day=table["night"], session=table["session"])
    assert re.search(r"sessions (1, 2|3, 4),.*--traps SESSION=FILE", note(misread, Kind.IDLE_TRAPS))
    grids = [grid.drop(columns="grid") for _, grid in traps.groupby("grid")]
    files = {session: grids[session > 2] for session in range(1, 5)}
    undated = survey_of(table[["tag", "session", "night", "trap"]], traps=files)
    assert effort(dated) == effort(undated) == 49 * 12
    assert Kind.IDLE_TRAPS not in alarms(dated) | alarms(undated)


def test_a_grid_that_never_catches_only_warns(table):
    survey = check(table, trap_table(replace(LARGE, grids=2)), trusted=False)
    assert "100 traps near x = 2045, y = 45" in note(survey, Kind.IDLE_TRAPS)


@pytest.mark.parametrize("roles", [("session", "night"), ("night", "session")])
def test_the_advice_on_recurring_tags_puts_the_months_first(table, roles):
    file = table[["tag", "trap"]].assign(session=table[roles[0]], occasion=table[roles[1]])
    survey = survey_of(
        file.sort_values(["session", "occasion"]), traps=TRAP_FILE, trust_reading=True
    )
    assert Kind.SAME_MICE in alarms(survey)
    columns = advised_columns(note(survey, ReadingNote.TAGS_IN_SEVERAL_SESSIONS))
    mended = survey_of(file, traps=TRAP_FILE, columns=columns, occasion_days=30)
    assert histories(mended) == histories(check(table, TRAPS)) and not alarms(mended)


def renumbered(table, order):
    """Return the table with tags that count from 0 in each session, in this order of the rows."""
    tags = table.loc[order].groupby("session")["tag"].transform(lambda tag: pd.factorize(tag)[0])
    return table.assign(tag=tags.astype(str))


def test_numbers_that_are_used_again_get_no_advice_to_join_them(table):
    reused = renumbered(table, np.random.default_rng(8).permutation(table.index))
    survey = check(reused, TRAPS, day=table["night"], session=table["session"])
    assert [warning.kind for warning in survey.warnings] == [Kind.REUSED_TAGS]


def test_numbers_given_out_along_the_round_of_the_traps_are_not_the_same_mice():
    design = replace(LARGE, grids=2)
    table = simulate(design, np.random.default_rng(8))
    reused = renumbered(table, table.index)
    survey = check(reused, trap_table(design), day=table["night"], session=table["session"])
    assert not alarms(survey)


def read_rightly(rng):
    """Simulate a survey of a random design, and read it rightly from one of three kinds of file."""
    design = random_design(rng)
    while len(table := simulate(design, rng)) < 10:
        design = random_design(rng)
    mouse = pd.factorize(table["tag"])[0]
    table = table.assign(
        s=table["sex"].map({"M": 1, "F": 2}),
        group=np.where(mouse % 4, "adult", "juvenile"),
        area=table["grid"],
        grams=rng.integers(15, 30, len(table))[mouse],
        observer=rng.choice(["Ana", "Ben"], len(table)),
    )
    traps, unused = trap_table(design), ["s", "group", "area", "grams", "observer"]
    match rng.integers(3):
        case 0:
            return check(table, traps, unused=unused)
        case 1:
            return check(table, traps, day=true_days(table), unused=unused)
    table = renumbered(table, table.index)  # In the order of the trap round.
    return check(table, traps, day=table["night"], session=table["session"], unused=unused)


@pytest.mark.slow
def test_fewer_than_two_percent_of_right_readings_raise_an_alarm():
    rng = np.random.default_rng(9)
    assert np.mean([bool(alarms(read_rightly(rng))) for _ in range(1000)]) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("misread", MISREADINGS)
def test_a_large_survey_gives_the_documented_power(misread):
    power = {months_as_nights: 0.86}.get(misread, 0.99)
    rng = np.random.default_rng(10)
    caught = sum(MISREADINGS[misread] in alarms(misread(LARGE, rng)) for _ in range(50))
    assert caught >= binom.ppf(0.001, 50, power)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "options"),
    [
        ("secr/capt.txt", {}),
        ("secr/deermouse_WSG_captures.csv", {}),
        *(("neon/*ONAQ*", {"species": code}) for code in ("PEMA", "PEPA")),
        ("neon/*SCBI.DP1*", {"species": "PELE"}),
        *(("portal/Portal_rodent.csv", {"species": code}) for code in ("DM", "PE")),
        ("mosa/*.csv", {"species": "MN", "spacing": 10, "columns": "id=TOE"}),
    ],
)
def test_public_data_raise_no_alarm(shared_data, files, options):
    assert not alarms(survey_of(*sorted(shared_data.glob(files)), **options))
