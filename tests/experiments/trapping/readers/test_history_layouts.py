"""One set of histories in many layouts, the checks on a misreading, and following their advice."""

import calendar
import re
from collections import Counter
from string import ascii_uppercase

import numpy as np
import pandas as pd
import pytest

from abm.errors import InputError
from experiments import fit
from experiments.trapping.population.survival.misreading import find_misreading
from experiments.trapping.readers.histories.reading import read_histories
from experiments.trapping.readers.options import ReadingOptions
from tests.experiments.trapping.open_surveys import codes


def simulate(rng, mice=60, nights=(3,) * 5, survival=0.7, capture=0.4, *, uneven=False):
    """Return the nightly captures of the mice that were caught, and the deaths after each session.

    If `uneven`, mice differ in their chance of capture, a third are transients, and both rates
    change from session to session.
    """
    sessions = len(nights)
    entry = rng.choice(
        sessions,
        mice,
        p=np.append(1, [1 - survival] * (sessions - 1)) / (1 + (1 - survival) * (sessions - 1)),
    )

    def vary(chance, shape):
        odds = chance / (1 - chance) * np.exp(rng.normal(0, 0.5 * uneven, shape))
        return odds / (1 + odds)

    transient = uneven & (rng.random((mice, 1)) < 1 / 3)
    present = np.arange(sessions) >= entry[:, None]
    dies = present & (transient | (rng.random((mice, sessions)) > vary(survival, sessions)))
    alive = present & (dies.cumsum(axis=1) - dies == 0)
    chance = np.repeat(alive * vary(vary(capture, (mice, 1)), (1, sessions)), nights, axis=1)
    caught = rng.random(chance.shape) < chance
    seen = caught.any(axis=1)
    return caught[seen].astype(int), (dies & alive)[seen]


def merged(caught, nights):
    return np.maximum.reduceat(caught, np.cumsum([0, *nights[:-1]]), axis=1)


def strings(caught):
    return ["".join(map(str, row)) for row in caught]


def tally(histories):
    """Count the mice with each history, as a tuple of the occasions on which they were caught."""
    mice = histories.encounters.groupby("mouse").agg({"occasion": tuple, "count": "first"})
    return mice.groupby("occasion")["count"].sum().to_dict()


def expected(caught):
    return Counter(tuple(np.flatnonzero(row)) for row in caught)


def advice(message):
    """Return each option with a value in a message, as keywords."""
    pattern = r'--(columns|nights|intervals|encounters) (".*?"|\S*[^\s.,])'
    return [{name: value.strip('"')} for name, value in re.findall(pattern, str(message))]


def note(result, code):
    return next(note for note in result.warnings if note.code == code)


@pytest.fixture
def read(tmp_path):
    """Return a function that reads a text, and checks that its reading.toml repeats the result."""

    def read(text, name="histories.csv", **keywords):
        (tmp_path / name).write_text(text, encoding="utf-8")
        options = ReadingOptions.from_keywords(**keywords)
        histories = read_histories(tmp_path / name, options)
        (tmp_path / "reading.toml").write_text(options.decisions.to_toml(), encoding="utf-8")
        options = ReadingOptions.from_keywords(reading=tmp_path / "reading.toml")
        again = read_histories(tmp_path / name, options)
        assert again.encounters.equals(histories.encounters)
        assert (list(again.days), again.warnings) == (list(histories.days), histories.warnings)
        return histories

    return read


def refusal(read, *arguments, **keywords):
    with pytest.raises(InputError) as error:
        read(*arguments, **keywords)
    return str(error.value)


def wide(caught, headings):
    return pd.DataFrame(caught, columns=headings).to_csv(index=False)


def live_dead(rng, caught, deaths):
    recovered = deaths & (caught.cumsum(axis=1) > 0) & (rng.random(deaths.shape) < 0.3)
    return np.stack([caught, recovered], axis=2).reshape(len(caught), -1)


SEASONS = ("winter", "spring", "summer", "monsoon", "autumn", "frost")
NIGHT_HEADINGS = (
    lambda s, n: f"{ascii_uppercase[s]}{n + 1}",
    lambda s, n: f"{s + 1}{'abcd'[n]}",
    lambda s, n: f"p{s + 1}_{n + 1}",
    lambda s, n: f"Session {s + 1} night {n + 1}",
    lambda s, n: f"S{s + 1}N{n + 1}",
    lambda s, n: f"trip{ascii_uppercase[s]}.{n + 1}",
    lambda s, n: f"{calendar.month_abbr[(s + 9) % 12 + 1]}{n + 1}",
    lambda s, n: f"{calendar.month_name[s + 3]} {n + 10 + s}",
    lambda s, n: str(np.datetime64("2021-03-14") + 30 * s + n),
    lambda s, n: f"y{2001 + s}_n{n + 1}",
    lambda s, n: f"y{2001 + s}_{n + 1}",
    lambda s, n: f"o{s + 1}{n + 1}",
    lambda s, n: f"day{30 * s + n + 1}",
    lambda s, n: f"{SEASONS[s]}{n + 1}",
)
SESSION_HEADINGS = (
    lambda s: f"o{s + 1}",
    lambda s: str(2001 + s),
    lambda s: f"yr{(98 + s) % 100:02}",
    lambda s: calendar.month_abbr[(s + 9) % 12 + 1],
    lambda s: f"{calendar.month_abbr[(s + 9) % 12 + 1]}{2020 + (s + 9) // 12}",
    lambda s: f"m{2020 + (s + 9) // 12}{(s + 9) % 12 + 1:02}",
    lambda s: f"{('spring', 'fall')[s % 2]}{2020 + s // 2}",
    lambda s: ascii_uppercase[s],
    lambda s: SEASONS[s],
)


def draw_table(rng, nightly, nights):
    """Return a table with a column for each night or session, among others that may confuse."""
    sessions = merged(nightly, nights)
    if rng.random() < 0.6:
        heading = rng.choice(NIGHT_HEADINGS)
        names = [heading(s, n) for s, count in enumerate(nights) for n in range(count)]
        table = pd.DataFrame(nightly, columns=names)
    else:
        table = pd.DataFrame(
            sessions, columns=map(rng.choice(SESSION_HEADINGS), range(len(nights)))
        )
    extras = {
        "adult": sessions.cumsum(axis=1) - sessions > 0,
        "breeding": sessions & (rng.random(sessions.shape) < 0.5),
        "weight": sessions * rng.integers(12, 35, sessions.shape),
        "wet": np.tile(rng.integers(0, 2, len(nights)), (len(table), 1)),
    }
    # Seasons form no one series, so beside other series their range cannot be suggested.
    worded = table.columns[0].startswith(SEASONS)
    for name, values in extras.items():
        if rng.random() < 0.2 and not worded:
            extra = pd.DataFrame(values.astype(int)).rename(columns=lambda s, x=name: f"{x}{s + 1}")
            table = pd.concat([extra, table][:: rng.choice([1, -1])], axis=1)
    if rng.random() < 0.5:
        table.insert(0, "tag", [f"M{number}" for number in range(len(table))])
    return table.to_csv(index=False, sep=rng.choice([",", ";", "\t"])), "histories.csv", {}


def draw_strings(rng, nightly, nights, deaths):
    """Return a MARK file or a column of strings, with any option that the layout cannot state."""
    caught, keywords, kind = merged(nightly, nights), {}, rng.integers(3)
    if kind == 1:
        caught, keywords = nightly, {"nights": nights}
    elif kind == 2:
        caught = live_dead(rng, caught, deaths)
    rows = pd.DataFrame({"ch": strings(caught), "freq": 1})
    if rng.random() < 0.5:
        rows = rows.groupby("ch", as_index=False).sum()
    mark = rng.random() < 0.6
    if mark and rng.random() < 0.5:
        males = rng.binomial(rows["freq"], 0.5)
        rows = rows.assign(freq=rows["freq"] - males, males=males)
    if rng.random() < 0.5:
        rows["weight"] = rng.integers(12, 35, len(rows)) + rng.choice([0, 0.5])
    if mark:
        text = rows.to_csv(
            sep=" ", index=False, header=False, lineterminator=";\n", float_format="%g"
        )
        return text, "histories.inp", keywords
    return rows.to_csv(index=False), "histories.csv", keywords


def read_any_layout(read, seed):
    """Write random histories in a random layout, and return whether they were read unaided."""
    rng = np.random.default_rng(seed)
    sessions = rng.integers(4, 7)
    nights = rng.integers(2, 5, sessions) if rng.random() < 0.3 else [rng.integers(2, 5)] * sessions
    nightly, deaths = simulate(rng, rng.integers(50, 120), nights)
    truth = expected(merged(nightly, nights))
    if rng.random() < 0.65:
        text, name, keywords = draw_table(rng, nightly, nights)
    else:
        text, name, keywords = draw_strings(rng, nightly, nights, deaths)

    def outcomes(keywords):
        """Yield the result of reading, or after a refusal those of following each suggestion."""
        try:
            histories = read(text, name, **keywords)
        except InputError as error:
            for option in advice(error):
                if option.keys().isdisjoint(keywords):
                    yield from ((result, False) for result, _ in outcomes(keywords | option))
        else:
            # The mean date of two to four nights lies 0.5 to 1.5 days after the first.
            yield (tally(histories), np.ptp(np.diff(histories.days)) <= 2 * histories.dated), True

    results = list(outcomes(keywords))
    assert (truth, True) in [result for result, _ in results], (seed, text[:300])
    return results[0][1]


def test_any_layout_gives_the_same_histories_or_a_refusal_whose_advice_does(read):
    unaided = [read_any_layout(read, seed) for seed in range(60)]
    assert 0.5 < np.mean(unaided) < 1


@pytest.mark.slow
def test_many_more_layouts(read):
    assert np.mean([read_any_layout(read, seed) for seed in range(60, 800)]) > 0.5


NIGHTS = [3] * 5
NIGHTLY, DEATHS = simulate(np.random.default_rng(1), 150)
SESSIONS = merged(NIGHTLY, NIGHTS)
YEARS = [f"y{number}" for number in range(1, 6)]
ADULT = (SESSIONS.cumsum(axis=1) > 0).astype(int)


@pytest.mark.parametrize("heading", NIGHT_HEADINGS[:10])
def test_sessions_are_recognised_from_headings_and_can_be_overridden(read, heading):
    text = wide(NIGHTLY, [heading(s, n) for s in range(5) for n in range(3)])
    histories = read(text)
    assert tally(histories) == expected(SESSIONS)
    assert tally(read(text, **advice(note(histories, "merged_nights"))[0])) == expected(NIGHTLY)


@pytest.mark.parametrize("heading", [*NIGHT_HEADINGS[:6], lambda s, n: f"n{n + 1}_s{s + 1}"])
def test_numbered_sessions_and_nights_may_come_in_any_order(read, heading):
    order = np.random.default_rng(5).permutation(15)
    text = wide(NIGHTLY[:, order], [heading(*divmod(column, 3)) for column in order])
    assert tally(read(text)) == expected(SESSIONS)


def test_sessions_within_years_are_not_merged_without_asking(read):
    text = wide(NIGHTLY, [f"y{year}_{n}" for year in range(2001, 2006) for n in (1, 2, 3)])
    nights, sessions = advice(refusal(read, text))
    assert tally(read(text, **nights)) == expected(SESSIONS)
    assert tally(read(text, **sessions)) == expected(NIGHTLY)


@pytest.mark.parametrize(
    ("headings", "keywords", "days"),
    [
        ("A1 A2 B1 B2 D1 D2", {}, [0, 1, 3]),
        ("Nov3 Nov4 Dec1 Dec2 Apr7 Apr8", {}, [0, 1, 5]),
        ("o1 o2 o3 o4 o5 o6", {"nights": "3,1,2"}, [0, 1, 2]),
        ("o1 o2 o3 o4 o5 o6", {"nights": 2, "intervals": "1,2.5"}, [0, 1, 3.5]),
        ("m5 m6 m7 m17 m18 m19", {"nights": 1}, [0, 1, 2, 12, 13, 14]),
        ("y1 y2 y4 y5 y6 y9", {"intervals": "1,1,1,1,1"}, [0, 1, 2, 3, 4, 5]),
    ],
)
def test_the_times_of_sessions(read, headings, keywords, days):
    assert list(read(wide(NIGHTLY[:, :6], headings.split()), **keywords).days) == days


def test_numbers_that_jump_can_be_declared_to_be_times(read):
    text = wide(SESSIONS, ["d1", "d2", "d3", "d4", "d21"])
    assert list(read(text, **advice(note(read(text), "jumping_headings"))[0]).days)[-1] == 20


def test_numbered_covariates_are_not_taken_for_the_history(read):
    names = [f"adult{number}" for number in range(1, 6)]
    assert tally(read(wide(np.hstack([ADULT, SESSIONS]), names + YEARS))) == expected(SESSIONS)
    text = wide(np.hstack([SESSIONS[::-1], SESSIONS]), names + YEARS)
    assert tally(read(text, **advice(refusal(read, text))[1])) == expected(SESSIONS)


def test_live_dead_pairs_are_read_as_their_live_captures(read):
    pairs = live_dead(np.random.default_rng(2), SESSIONS, DEATHS)
    text = " 1;\n".join([*strings(pairs), ""])
    histories = read(text, "mice.inp")
    assert tally(histories) == expected(SESSIONS)
    assert tally(read(text, "mice.inp", **advice(note(histories, "live_dead"))[0])) == expected(
        pairs
    )
    assert tally(read("101100 1;", "mice.inp", encounters="live-dead")) == {(0, 1): 1}


def test_the_columns_of_a_mark_file_can_be_named(read):
    text = "1101 3 25;\n1001 1 31;\n1100 2 19;\n0110 1 22;"
    options = advice(refusal(read, text, "mice.inp"))
    assert [read(text, "mice.inp", **option).individuals for option in options] == [7, 104]
    text = "1101 3 1;\n1001 1 0;\n1100 2 1;"
    options = advice(note(read(text, "mice.inp"), "mark_columns"))
    assert [read(text, "mice.inp", **option).individuals for option in options] == [6, 8]
    assert read(text, "mice.inp", species="2").individuals == 2
    (option,) = advice(refusal(read, text, "mice.inp", columns="count=2", species="1"))
    assert read(text, "mice.inp", **option, species="1").individuals == 5


def test_columns_and_species_can_be_named_in_a_table(read):
    text = "hist,kind,males,females\n101,PM,2,1\n110,pm,0,4\n011,PL,8,0\n111,MM,16,0"
    columns = "history=hist,species=kind,count=males+females"
    assert "several species" in refusal(read, text, columns=columns)
    assert read(text, columns=columns, species="PM,pl").individuals == 15
    encounters = read(text, columns=columns, species="PM").encounters.drop_duplicates("mouse")
    assert encounters.groupby("group")["count"].sum().tolist() == [5, 2]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"nights": 2}, "a number that divides 5"),
        ({"nights": "2,2"}, "have 5 occasions"),
        ({"intervals": "1,2"}, "Give 4"),
        ({"encounters": "live-dead"}, "odd number of digits"),
        ({"columns": "history=y1..y9"}, "no such column. It has: y1, y2"),
        ({"columns": "history=y1..y5,trap=y1"}, "--columns trap= cannot be used"),
    ],
)
def test_options_that_do_not_fit_the_histories_are_refused(read, keywords, message):
    assert message in refusal(read, wide(SESSIONS, YEARS), **keywords)


def survival_of(table, **keywords):
    return fit(table, occasion_days=30, groups=False, **keywords)


def test_a_lasting_state_stops_the_fit_until_the_captures_are_named():
    table = pd.DataFrame(SESSIONS, columns=YEARS).assign(history=strings(ADULT))
    with pytest.raises(InputError, match=r"lasting state.*--trust-reading") as error:
        survival_of(table)
    assert tally(survival_of(table, **advice(error.value)[0]).histories) == expected(SESSIONS)
    assert "lasting state" in str(survival_of(table, trust_reading=True).warnings[0])


def test_nights_without_headings_get_a_warning_whose_advice_works():
    table = pd.DataFrame({"ch": strings(NIGHTLY)})
    result = survival_of(table, **advice(survival_of(table).warnings[0])[0])
    assert tally(result.histories) == expected(SESSIONS)


def doubts(caught):
    table = pd.DataFrame({"ch": strings(caught)})
    histories = read_histories(table, ReadingOptions(occasion_days=30))
    return {note.code for note in find_misreading(histories)} | (codes(histories) & {"live_dead"})


def test_the_nights_of_one_session_get_a_warning():
    caught = np.random.default_rng(3).random((200, 7)) < 0.5
    assert doubts(caught.astype(int)) == {"no_deaths"}


def test_the_public_histories_raise_no_doubt(shared_data):
    histories = read_histories(
        shared_data / "opencr" / "dipper.csv", ReadingOptions(occasion_days=365)
    )
    assert not list(find_misreading(histories))
    assert codes(histories) == {"occasion_columns", "no_positions"}


def random_survey(rng, nights, *, uneven):
    """Simulate 15 to 500 mice, with survival from 0.3 to 0.95 and capture from 0.2 to 0.95."""
    mice, sessions = int(np.exp(rng.uniform(np.log(15), np.log(500)))), rng.integers(3, 13)
    capture = 1 - (1 - rng.uniform(0.2, 0.95)) ** (1 / nights)
    return simulate(rng, mice, [nights] * sessions, rng.uniform(0.3, 0.95), capture, uneven=uneven)


@pytest.mark.slow
@pytest.mark.parametrize("uneven", [False, True])
def test_false_alarms_are_under_two_percent(uneven):
    rng = np.random.default_rng(4)
    surveys = [random_survey(rng, 1, uneven=uneven)[0] for _ in range(500)]
    assert np.mean([bool(doubts(caught)) for caught in surveys if len(caught)]) < 0.02
