"""The `fit` command: its output files, messages and exit codes."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from abm import load_scenario
from abm.errors import InputError
from abm.files.tables import read_table
from abm.notes import has_note
from experiments.trapping import fitting
from experiments.trapping.movement.notes import MovementNote
from tests.experiments.trapping.walkers import FOUR_MONTHS, grid, trap_walkers
from tests.report_checks import check_page, first_screen


def test_fit_writes_its_files_json_and_report_with_labels_escaped(hantasim, captures, tmp_path):
    hostile = captures.assign(site="$a^$<b>", species="<script>x", sex=captures["id"] % 2)
    hostile["sex"] = hostile["sex"].map({0: "F", 1: "m"})
    hostile = pd.concat([hostile, hostile[:1].assign(id="=1+1", occasion=None)])
    hostile.to_csv(tmp_path / "mice.csv", index=False)
    summary = hantasim("fit", "mice.csv", "--resamples", 40, "--out", "fit", "--json").json

    assert (summary["captures"], summary["individuals"]) == (
        len(captures),
        captures["id"].nunique(),
    )
    assert summary["dropped"] == {"no readable date or occasion": 1}
    sigma = summary["groups"]["all"]["home_sigma"]
    assert sigma["low"] < sigma["estimate"] < sigma["high"]
    assert summary["groups"]["all"]["box_width"]["low"] == pytest.approx(sigma["low"] * 12**0.5)

    folder = tmp_path / "fit"
    written = tomllib.loads((folder / "movement.toml").read_text(encoding="utf-8"))
    assert written == {"format": 1, "movement": summary["movement"]}
    assert list(written["movement"]["home_sigma"]) == ["default", "female", "male"]
    base = {
        "format": 1,
        "run": {"duration": 10, "record_every": 1},
        "habitat": {"capacity": 10},
        "population": {"birth_rate": 0.02, "death_rate": 0.01},
    }
    scenario = load_scenario(base, movement=folder / "movement.toml")
    assert scenario != load_scenario(base)
    assert "'=1+1" in (folder / "dropped.csv").read_text()
    assert list(read_table(folder / "dropped.csv").text("id")) == ["=1+1"]
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;x" in page
    assert "<script>x" not in page
    check_page(page)
    assert "1 row was dropped" in first_screen(page)

    again = hantasim("fit", "mice.csv", "--out", "fit")
    assert again.code == 2
    assert "--force" in again.err


def test_typed_values_give_a_report_without_fitting(hantasim, tmp_path):
    outcome = hantasim("fit", "--diffusion", 200, "--box-width", 70, "--out", "fit")
    assert "20.2 m" in outcome.out
    page = (tmp_path / "fit/report.html").read_text(encoding="utf-8")
    check_page(page)
    assert "Nothing was fitted" in first_screen(page)


def test_recapture_statistics_match_a_direct_calculation(quick_fit, captures):
    first = captures.groupby("id")["occasion"].transform("min") == captures["occasion"]
    young = first & (captures["id"] % 3 == 0)
    marked = captures.assign(age=np.where(young, "J", "A"), serostatus=captures["id"] % 4 == 0)
    statistics = quick_fit(marked).statistics
    counts = captures["id"].value_counts()
    juveniles = statistics.recaptures.set_index("group").loc["juvenile"]
    assert juveniles["individuals"] == young.sum()
    assert juveniles["captures"] == counts[counts.index % 3 == 0].sum()
    assert juveniles["probability"] == (counts[counts.index % 3 == 0] > 1).mean()
    assert statistics.seroprevalence == np.mean(counts.index % 4 == 0)


def test_naive_density_counts_each_run_of_nights(quick_fit, captures):
    fit = quick_fit(captures, traps=grid())
    caught = captures.groupby(captures["occasion"] // 30)["id"].nunique().mean()
    strip = 1.2533 * fit.pooled.home_sigma.estimate
    hectares = (90**2 + 4 * 90 * strip + np.pi * strip**2) / 1e4
    assert fit.density == pytest.approx(caught / hectares, rel=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.drop_duplicates("id"), "no recaptures among"),
        (lambda rows: rows.assign(x=5, y=5), "single trap"),
        (lambda rows: rows[rows["id"] < 30], "too few pairs"),
        (lambda rows: rows.assign(x=rows["id"] % 9 * 10, y=0), "too few moves"),
        (lambda rows: rows.assign(occasion=rows["occasion"] * 200), "--max-lag"),
        (lambda rows: rows.assign(x=rows["x"] + rows.index / 1000), "--traps"),
        (
            lambda rows: rows.assign(x=rows["occasion"] % 2 * 90, y=rows.index % 2 * 90),
            "larger grid",
        ),
        (lambda rows: rows[:0], "no captures"),
    ],
)
def test_insufficient_data_are_refused_with_the_cause(quick_fit, captures, change, message):
    with pytest.raises(InputError, match=message):
        quick_fit(change(captures.drop(columns="trap")))


def test_moves_shorter_than_the_traps_can_resolve_get_a_warning(quick_fit, captures):
    slow = trap_walkers(grid(), FOUR_MONTHS, sigma=80, diffusion=2, mice=400, radius=5)
    assert has_note(quick_fit(slow).warnings, MovementNote.SHORT_MOVES)
    assert not has_note(quick_fit(captures).warnings, MovementNote.SHORT_MOVES)


def test_an_outlying_move_gets_a_warning(quick_fit, captures):
    traps = pd.concat([grid(), pd.DataFrame({"trap": ["far"], "x": 400, "y": 0})])
    outlying = pd.DataFrame({"id": "stray", "occasion": [1, 2], "trap": ["T0", "far"]})
    notes = quick_fit(pd.concat([captures, outlying]), traps=traps).notes
    assert any("400 m" in note and "stray" in note for note in notes)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        (("--columns", "idd=Tag"), "Did you mean 'id'"),
        (("--columns", "sex=Sexo"), "headed 'Sexo'"),
        (("--resamples", 3), "--resamples is 3"),
        (("--max-lag", "nan"), "--max-lag is nan"),
        (("--traps", "absent.csv"), "no such file"),
        (("--species", "PEMA"), "name no species"),
    ],
)
def test_bad_options_exit_2(hantasim, captures, tmp_path, option, message):
    captures.to_csv(tmp_path / "mice.csv", index=False)
    outcome = hantasim("fit", "mice.csv", "--json", *option)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_failed_fit_gives_its_notes_and_dropped_rows(hantasim, captures, tmp_path):
    once = captures.drop_duplicates("id").astype({"id": str})
    pd.concat([once, once[:3].assign(id="")]).to_csv(tmp_path / "mice.csv", index=False)
    outcome = hantasim("fit", "mice.csv", "--out", "fit")
    assert outcome.code == 2
    assert "Note: No trap file" in outcome.err
    assert f"Error: Not used: 3 of {len(once) + 3} rows (no tag: 3). There are no" in outcome.err
    assert "hantasim inspect" in outcome.err
    assert list(pd.read_csv(tmp_path / "fit/dropped.csv")["reason"]) == ["no tag"] * 3

    captures.to_csv(tmp_path / "mice.csv", index=False)
    grid().to_csv(tmp_path / "traps.csv", index=False)
    quick = ("--resamples", 0, "--no-models", "--no-report", "--out", "fit")
    columns = ("--columns", "id=id", "--columns", "trap=trap")
    outcome = hantasim("fit", "mice.csv", "--traps", "traps.csv", *columns, *quick)
    printed = " ".join(outcome.out.split())
    assert "read as 1 site with 100 traps and 4 sessions of 3 nights" in printed
    assert "positions assumed to be in metres" in printed


def test_threads_limit_the_numerical_libraries_during_the_fit(hantasim, quick_fit, monkeypatch):
    def pool_sizes():
        return {pool["num_threads"] for pool in threadpool_info()}

    def watched(*arguments, **options):
        during.append(pool_sizes())
        return fit_survey(*arguments, **options)

    during, fit_survey = [], fitting.movement.fit_survey
    monkeypatch.setattr(fitting.movement, "fit_survey", watched)
    quick = ("--resamples", 0, "--no-groups", "--no-models", "--no-population", "--no-report")
    with threadpool_limits(2):
        limited = hantasim("fit", "example", "--threads", 1, *quick, "--json").json
        unlimited = quick_fit("example")
    assert during == [{1}, {2}]
    assert limited["movement"] == unlimited.movement
    with pytest.raises(InputError, match="--threads is 0"):
        quick_fit("example", threads=0)
