"""Check the MARK export by refitting it with an independent Cormack–Jolly–Seber likelihood."""

import re
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import experiments
from abm.errors import InputError
from abm.notes import has_note
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers.histories.notes import HistoryNote
from tests.experiments.trapping.exports.conftest import ODD_TAGS


def read_inp(out):
    """Return the histories, their frequencies by group, and the intervals."""
    text = re.sub(r"/\*.*?\*/", "", (out / "mark/captures.inp").read_text(encoding="ascii"))
    records = [record.split() for record in text.split(";")[:-1]]
    intervals = pd.read_csv(out / "mark/occasions.csv")["interval"].to_numpy()[:-1]
    letters = np.array([list(record[0]) for record in records])
    return letters, np.array([record[1:] for record in records], dtype=int), intervals


def deviance(letters, frequencies, intervals, phi, p, first_phi=None):
    """Return the CJS model's −2 log L by the forward algorithm. `phi` has a value per group."""
    freq, group = frequencies.sum(1), np.abs(frequencies).argmax(1)
    caught = letters == "1"
    first, last = caught.argmax(1), letters.shape[1] - 1 - caught[:, ::-1].argmax(1)
    alive, dead = np.ones(len(freq)), np.zeros(len(freq))
    for t, interval in enumerate(intervals):
        at_risk = (t >= first) & ((freq > 0) | (t < last))
        group_phi = np.resize(phi, frequencies.shape[1])[group]
        survives = np.where(t == first, first_phi or group_phi, group_phi) ** interval
        seen, chance = caught[:, t + 1], np.where(letters[:, t + 1] == ".", 0, p)
        dead = np.where(at_risk, (dead + alive * (1 - survives)) * ~seen, dead)
        alive = np.where(at_risk, alive * survives * np.where(seen, chance, 1 - chance), alive)
    return -2 * np.abs(freq) @ np.log(alive + dead)


def fitted(out, groups=1, *, transients=False):
    """Fit the exported histories, and return the estimates and the minimum −2 log L."""
    data = read_inp(out)

    def objective(logits):
        chances = expit(logits)
        return deviance(*data, chances[:groups], *chances[groups:])

    best = minimize(objective, np.ones(groups + 1 + transients), method="BFGS", jac="3-point")
    return expit(best.x), best.fun


def quoted(out):
    """Return our −2 log L for each pair of formulas in the script."""
    calls = re.findall(
        r"Phi = ~(\w+), p = ~(\w+), hantasim = ([\d.]+)", (out / "mark/check.R").read_text()
    )
    return {(phi, p): float(value) for phi, p, value in calls}


def test_sites_with_their_own_schedules_give_our_estimates(two_sites):
    fit, out = two_sites
    letters, frequencies, _ = read_inp(out)
    original = fit.population.survival
    assert (letters == ".").any() and (frequencies < 0).sum() == original.removed > 0
    (phi, p), lowest = fitted(out)
    assert phi == pytest.approx(original.monthly.survival.estimate, abs=1e-4)
    assert p == pytest.approx(original.monthly.capture_probability.estimate, abs=1e-4)
    assert quoted(out)["1", "1"] == pytest.approx(lowest, abs=1e-3)
    assert ("new", "1") not in quoted(out)  # uneven intervals


def test_the_groups_are_the_sexes_in_the_stated_order(two_sites):
    fit, out = two_sites
    assert 'factor(c("female", "male", "unknown"))' in (out / "mark/check.R").read_text()
    estimates, lowest = fitted(out, groups=3)
    assert quoted(out)["sex", "1"] == pytest.approx(lowest, abs=1e-3)
    original = next(m for m in fit.population.survival.models if m.name == "φ(sex) p(·)").estimates
    months = fit.population.survival.interval_days / 30
    expected = [original["survival, female"], original["survival, male"]]
    assert estimates[:2] ** months == pytest.approx(expected, abs=1e-3)


def test_tags_survive_in_the_comments(two_sites):
    fit, out = two_sites
    tags = re.findall(r"^/\* (\S+) \*/ ", (out / "mark/captures.inp").read_text(), re.MULTILINE)
    assert len(tags) == len(set(tags))
    assert set(map(unquote, tags)) == set(fit.survey.captures["id"]) > set(ODD_TAGS)


def test_the_dipper_data_give_the_values_of_mark(shared_data, tmp_path):
    experiments.fit(shared_data / "opencr/dipper.csv", out=tmp_path, report=False)
    estimates, lowest = fitted(tmp_path)
    assert estimates == pytest.approx([0.560243, 0.902584], abs=2e-6)
    assert lowest == pytest.approx(666.8377, abs=1e-4) == quoted(tmp_path)["1", "1"]
    assert not (tmp_path / "secr").exists()


def test_exported_histories_keep_their_counts_groups_and_transients(tmp_path):
    table = pd.DataFrame(
        {
            "ch": ["1100", "1000", "1011", "0110", "0100", "1111", "0011", "0010", "1110"] * 2,
            "freq": [5, 40, 3, 6, 35, 8, 9, 30, -2] * 2,
            "group": ['a "b" */'] * 9 + ["é; c"] * 9,
        }
    )
    fit = experiments.fit(table, occasion_days=60, out=tmp_path, report=False)
    assert read_inp(tmp_path)[2].tolist() == [2, 2, 2]
    original = quoted(tmp_path)
    assert original["new", "1"] == pytest.approx(fitted(tmp_path, transients=True)[1], abs=1e-3)
    assert original["category", "1"] == pytest.approx(fitted(tmp_path, groups=2)[1], abs=1e-3)
    again = experiments.fit(tmp_path / "mark/captures.inp", occasion_days=60)
    assert again.population.survival.monthly.survival == pytest.approx(
        fit.population.survival.monthly.survival
    )
    assert len(again.population.survival.groups) == 2


def test_the_file_read_back_keeps_its_intervals_and_sexes(two_sites):
    fit, out = two_sites
    original = fit.population.survival
    for options in ({}, {"occasion_days": 30}):
        back = experiments.fit(out / "mark/captures.inp", **options)
        again = back.population.survival
        assert again.interval_days == pytest.approx(original.interval_days)
        assert (again.recaptures, again.removed) == (original.recaptures, original.removed)
        assert again.monthly.survival == pytest.approx(original.monthly.survival, rel=1e-4)
        for sex in ("female", "male"):
            survival = original.groups[sex].monthly.survival
            assert again.groups[sex].monthly.survival == pytest.approx(survival, rel=1e-4)
        assert has_note(back.warnings, HistoryNote.MARK_HEADING)
        assert has_note(back.warnings, ReadingNote.UNUSED_OPTIONS) == bool(options)


def test_untimed_histories_read_back_keep_uneven_occasions_and_named_groups(tmp_path):
    rows = np.random.default_rng(1).integers(2, size=(200, 4))
    table = pd.DataFrame(rows, columns=["y2001", "y2002", "y2005", "y2006"])
    table = table.assign(sex=["F", "M"] * 100, group=["wet meadow", "dry"] * 50 + ["dry"] * 100)
    original = experiments.fit(table, out=tmp_path, report=False).population.survival
    again = experiments.fit(tmp_path / "mark/captures.inp").population.survival
    assert again.interval_days is None
    assert list(again.groups) == ["female", "male", "group dry", "group wet meadow"]
    deviances = [{model.name: model.deviance for model in fit.models} for fit in (original, again)]
    assert deviances[1] == pytest.approx(deviances[0])


def test_comments_that_no_longer_fit_the_histories_are_refused(two_sites, tmp_path):
    text = (two_sites[1] / "mark/captures.inp").read_text()
    (tmp_path / "cut.inp").write_text(re.sub(r"(?m)[01.]( [-\d ]+;)$", r"\1", text))
    with pytest.raises(InputError, match="7 time intervals and 3 groups, which do not fit"):
        experiments.fit(tmp_path / "cut.inp")


def test_front_royal_read_back_gives_the_same_survival(front_royal):
    fit, out = front_royal
    again = experiments.fit(out / "mark/captures.inp", occasion_days=30, groups=False)
    survival = fit.population.survival.monthly.survival
    assert again.population.survival.monthly.survival == pytest.approx(survival, rel=1e-4)
