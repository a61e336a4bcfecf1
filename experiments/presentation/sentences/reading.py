"""Describe how capture files were read: briefly for a fit, and in full for an inspection."""

import re
import tomllib
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import pandas as pd

from experiments.formatting import counted, number
from experiments.presentation.sentences.answer import Answer
from experiments.presentation.sentences.brevity import clipped, short_answer, short_list
from experiments.trapping.inspection import InspectionData
from experiments.trapping.reasons import OTHER_SPECIES
from experiments.trapping.sessions import TrappingSession, trapping_sessions
from experiments.trapping.survey import Survey

MAIN_ROLES = ("id", "date", "session", "occasion", "site", "trap", "x", "y")
MOST_COLUMNS = 40
DATE_PARTS = {"d": "day", "m": "month", "y": "year"}
REFUSED = "These files cannot be fitted yet."


def source_text(source: str, simulated: bool) -> str:
    """Return the description of a data source, marked as simulated if it is."""
    return f"simulated data: {source}" if simulated else source


def subtitle(source: str, simulated: bool = False) -> str:
    """Return the line of a report that says where its data come from."""
    return clipped(f"From {source_text(source, simulated)}", 12)


def reading_sentence(survey: Survey, reading: str) -> str:
    """Say in one sentence what was read, so that a misreading shows in a fit's answer."""
    dropped = sum(count for reason, count in survey.reasons.items() if reason != OTHER_SPECIES)
    were = "was" if dropped == 1 else "were"
    return (
        f"The data were read as {_extent_text(survey, trapping_sessions(survey))}"
        + (", with positions assumed to be in metres" if _unit_was_guessed(reading) else "")
        + (f", and {counted(dropped, 'row')} {were} dropped" if dropped else "")
        + "; check this with `hantasim inspect`."
    )


def _extent_text(survey: Survey, sessions: Sequence[TrappingSession]) -> str:
    """Count the sites, the traps and the sessions of each site, and the nights of each session."""
    sites = Counter(session.site for session in sessions)
    if not sites:
        return "no trapping session"
    traps = _span([len(survey.layouts[site].points) for site in sites], "trap")
    nights = _span([len(session.days) for session in sessions], "night")
    return (
        f"{counted(len(sites), 'site')}{', each' if len(sites) > 1 else ''} with {traps} and "
        f"{_span(sites.values(), 'session')} of {nights}"
    )


def _unit_was_guessed(reading: str) -> bool:
    """Return whether the text of a reading.toml marks the unit of x and y as a guess."""
    return re.search(r"(?m)^units = .*# guessed$", reading) is not None


def inspection_answer(inspection: InspectionData) -> Answer:
    """Say what was read, and list the decisions that the user should check."""
    if (survey := inspection.survey) is not None:
        conclusion = [
            REFUSED if inspection.problem else "",
            _catch_sentence(survey),
            _layout_sentence(inspection, survey),
            _dropped_sentence(survey),
        ]
        checks = [_columns_sentence(survey.columns), _units_sentence(inspection.reading, survey)]
        if unused := [item.rpartition(" (")[0] or item for item in inspection.unused]:
            checks.append(f"Not used: {short_list(unused, 8, '; ')}.")
        return short_answer(conclusion, checks, inspection.notes, _counts_sentences(inspection))
    if inspection.problem:
        trust = ["No captures were read. Compare the columns that were found with your files."]
        return short_answer([REFUSED, clipped(inspection.problem, 110)], trust, [], [])
    if (histories := inspection.histories) is not None:
        conclusion = [
            f"The file (format: {histories.format}) has no positions, so it gives only survival "
            "and recruitment.",
            f"It holds {histories.captures:,} captures of {histories.individuals:,} mice, over "
            f"{counted(len(histories.sites), 'occasion')}.",
        ]
        columns = tomllib.loads(inspection.reading).get("columns", {})
    else:
        conclusion = ["The input was read as blood tests alone, which give only seroprevalence."]
        columns = dict(inspection.headings.query("role != ''")[["role", "heading"]].to_numpy())
    checks = [_columns_sentence(columns), _units_sentence(inspection.reading)]
    return short_answer(conclusion, checks, inspection.notes, inspection.notes)


def _catch_sentence(survey: Survey) -> str:
    """Say which format and species were read, and count the captures and the mice."""
    species = "with no species named"
    if survey.species:
        species = f"of the species '{clipped(survey.species, 3)}'"
    return (
        f"The files (format: {survey.format}) give {counted(len(survey.captures), 'capture')} of "
        f"{counted(survey.individuals, 'individual')} {species}."
    )


def _layout_sentence(inspection: InspectionData, survey: Survey) -> str:
    """Describe the sites, their traps and the sessions. Return "" if there is no session."""
    sites, sessions = inspection.sites, inspection.sessions
    if sessions.empty:
        return ""
    period = "without dates"
    if survey.dated:
        first, last = pd.Timestamp(sessions["first"].min()), pd.Timestamp(sessions["last"].max())
        period = f"from {first.day} {first:%B %Y} to {last.day} {last:%B %Y}"
    return (
        f"They cover {_extent_text(survey, inspection.trapping)}, {period}. The traps stand "
        f"{_span(sessions['spacing'])} m apart, within {number(sites['width'].max())} × "
        f"{number(sites['height'].max())} m."
    )


def _span(values: Collection[float], noun: str = "") -> str:
    """Format the least and the greatest value, as in "3–5 nights", or "1 night" if they agree."""
    ends = (number(end(values), keep_whole=True) for end in (min, max))
    text = "–".join(dict.fromkeys(ends))
    return f"{text} {noun}{'' if text == '1' else 's'}" if noun else text


def _dropped_sentence(survey: Survey) -> str:
    """Count the dropped rows, by reason."""
    if not (dropped := len(survey.dropped)):
        return "No row was dropped."
    reasons = [f"{reason}: {count:,}" for reason, count in survey.reasons.items()]
    rows = dropped + len(survey.captures)
    return f"Dropped: {dropped:,} of {counted(rows, 'row')} ({short_list(reasons, 20, '; ')})."


def _columns_sentence(columns: dict[str, str]) -> str:
    """Ask the user to check the headings that differ from their roles, and name the other roles."""
    roles = sorted(columns, key=lambda role: role not in MAIN_ROLES)
    as_named = [role for role in roles if columns[role].lower() == role]
    others = [f"'{clipped(columns[role], 3)}' as {role}" for role in roles if role not in as_named]
    text = "Check these numbers against your records."
    if others:
        text = f"Check the reading of {short_list(others, 21)}."
    return f"{text} Columns used as named: {short_list(as_named, 10)}." if as_named else text


def _units_sentence(reading: str, survey: Survey | None = None) -> str:
    """Say how positions and dates were read, from the text of reading.toml."""
    decisions, parts = tomllib.loads(reading), []
    if "units" in decisions:
        how = "assumed to be" if _unit_was_guessed(reading) else "read"
        parts.append(f"Positions were {how} in {decisions['units']}.")
    orders = decisions.get("date_order", {})  # one order, or one for each file
    if distinct := sorted({*orders.values()} if isinstance(orders, dict) else {orders}):
        spelt = ("/".join(DATE_PARTS.get(letter, letter) for letter in order) for order in distinct)
        parts.append(f"Dates were read as {' and '.join(spelt)}.")
    elif survey and survey.dated and reading:
        parts.append("The dates were unambiguous.")
    if "occasion_days" in decisions:
        parts.append(f"Days between occasions: {decisions['occasion_days']:g}.")
    return " ".join(parts)


def _counts_sentences(inspection: InspectionData) -> Iterator[str]:
    """Yield the counts of rows by species, and of antibody tests."""
    assert inspection.survey is not None
    if len(inspection.species) > 1:
        counts = [f"{name}: {count:,}" for name, count in inspection.species.items()]
        yield f"Rows by species: {short_list(counts, 8, '; ')}."
    if len(tests := inspection.survey.tests):
        yield f"Antibody tests: {len(tests):,}, of which {tests['positive'].sum():,} positive."


def column_lines(headings: pd.DataFrame) -> Iterator[str]:
    """Yield the columns of each file with examples of their values, for files that were refused."""
    for table, columns in headings.head(MOST_COLUMNS).groupby("table", sort=False):
        yield f"{table} has the columns:"
        width = min(columns["heading"].str.len().max(), 30)
        for heading, distinct, values in columns[["heading", "distinct", "examples"]].to_numpy():
            examples = " ".join(values.split())
            examples = examples if len(examples) < 50 else examples[:48] + "…"
            yield f"  {heading:<{width}}  {distinct:>6,} distinct  {examples}".rstrip()
    if (others := len(headings) - MOST_COLUMNS) > 0:
        yield f"  … and {counted(others, 'more column')}, in inspection.json."
