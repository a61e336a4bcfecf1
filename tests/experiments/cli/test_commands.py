import json
import os
import re
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

from abm import open_results, progress, simulate, totals

SHORT = ("--set", "run.duration=20")


def test_a_run_folder_is_complete_and_runs_again(hantasim, tmp_path):
    summary = hantasim("run", "home_ranges", *SHORT, "--replicates", 2, "--out", "a", "--json").json
    results = open_results(tmp_path / "a")
    table = pd.read_csv(tmp_path / "a/totals.csv")
    assert ",".join(table) == "replicate,time,susceptible,exposed,infectious,recovered"
    pd.testing.assert_frame_equal(table, totals(results))
    assert summary["final"]["infectious"] == pytest.approx(
        table.query("time == 20")["infectious"].mean()
    )
    assert (results.attrs["format"], results.attrs["density_unit"]) == (1, "mice/ha")
    assert "numba" in json.loads(results.attrs["versions"])
    xr.testing.assert_identical(simulate(tmp_path / "a/scenario.toml"), results)
    links = re.findall(
        r'(?:src|href)="([^"]{0,5})', (tmp_path / "a/report.html").read_text(encoding="utf-8")
    )
    assert set(links) == {"data:"}


def test_solve_and_compare_write_their_folders(hantasim, tmp_path):
    assert hantasim("solve", "ak_endemic", "--no-report", "--json").json["final"][
        "infectious"
    ] == pytest.approx(10)
    assert not list(tmp_path.rglob("report.html"))
    options = ("--set", "run.scale=5", "--scales", "5,10", "--noise", "--replicates", 3)
    summary = hantasim("compare", "ak_endemic", *SHORT, *options, "--out", "c", "--json").json
    assert set(summary["differences"]) == {"susceptible", "infectious", "prevalence"}
    methods = [
        open_results(tmp_path / "c" / part).attrs["method"] for part in ("", "mean_field", "sde")
    ]
    assert methods == ["agents", "mean field", "sde"]
    assert {path.stem for path in tmp_path.glob("c/figures/*")} == {
        "course",
        "difference",
        "convergence",
    }


def test_default_folders_never_overwrite(hantasim):
    folders = [hantasim("solve", "ak_endemic", "--no-report", "--json").json["out"] for _ in "ab"]
    assert folders == ["hantasim-results/solve-ak_endemic", "hantasim-results/solve-ak_endemic-2"]


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["run", "ak_endemic", "--set", "population.death_rate=-1"], "death_rate = -1"),
        (["solve", "ak_endemic", "--set", "habitat.capacty=1"], "Did you mean 'capacity'"),
        (["run", "broken.toml"], "not valid TOML"),
        (["compare", "missing.toml"], "neither a scenario file nor a preset"),
        (["run", "ak_endemic", "--movement", "missing.toml"], "missing.toml"),
        (["run", "ak_endemic", "--set", "run.step=1"], "too long"),
        (["compare", "ak_endemic", "--scales", "1;10"], "between commas"),
        (["run", "ak_endemic", "--out", "broken.toml/x"], "Cannot write"),
        (["run", "ak_endemic", "--threads", "0"], "--threads"),
        (["presets", "ak_endemc"], "Did you mean 'ak_endemic'"),
    ],
)
def test_bad_input_exits_2_before_any_work(hantasim, tmp_path, arguments, message):
    (tmp_path / "broken.toml").write_text("[run")
    outcome = hantasim(*arguments, "--json")
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert len(outcome.err) < 400
    assert [path.name for path in tmp_path.iterdir()] == ["broken.toml"]


def test_dying_out_exits_0_and_unbounded_growth_1(hantasim, tmp_path):
    dying = ("--set", "population.death_rate=3", "--set", "initial.density=1")
    assert hantasim("run", "ak_endemic", *SHORT, *dying, "--json").json["died_out"] == 1
    growing = ["habitat.capacity=inf", "initial.density=1", "run.max_mice=9000"]
    outcome = hantasim(
        "run", "ak_endemic", *(f"--set={s}" for s in growing), "--out", "a", "--no-report"
    )
    assert (outcome.code, "passed 9,000 mice" in outcome.err) == (1, True)
    assert open_results(tmp_path / "a").sizes["time"] == 5


def test_a_printed_preset_runs(hantasim, tmp_path):
    assert "river_el_nino" in hantasim("presets", "--json").json["presets"]
    (tmp_path / "mine.toml").write_text(hantasim("presets", "river_el_nino").out, encoding="utf-8")
    assert hantasim("run", "mine.toml", *SHORT, "--no-report", "--json").json["name"] == "mine"


def test_a_users_text_stays_text(hantasim, tmp_path):
    name = "=<script>$\\frac$</script>"
    settings = [
        f"name='{name}'",
        f"population.species=['{name}', 'vole']",
        "record.mice_at=[0]",
        "run.scale=1",
    ]
    assert (
        hantasim("run", "ak_endemic", *SHORT, *(f"--set={s}" for s in settings), "--out", "a").code
        == 0
    )
    page = (tmp_path / "a/report.html").read_text(encoding="utf-8")
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert not pd.read_csv(tmp_path / "a/mice.csv")["species"].str.startswith("=").any()


def test_a_missing_extra_is_named(hantasim, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    outcome = hantasim("run", "ak_endemic", "--scheduler", "tcp://127.0.0.1:1", "--out", "a")
    assert (outcome.code, "'cluster' extra" in outcome.err) == (2, True)
    assert hantasim("solve", "ak_endemic", "--out", "a", "--no-report").code == 0


def test_progress_is_plain_lines_in_a_log_and_a_bar_on_a_terminal(hantasim, monkeypatch):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LOG_LINES", 0)
    arguments = ("run", "home_ranges", *SHORT, "--replicates", 2, "--threads", 1, "--no-report")
    assert hantasim(*arguments).err.splitlines()[-2:] == ["Simulating: 50%", "Simulating: 100%"]
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    assert re.search("Simulating.*━", hantasim(*arguments).err)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "experiments.cli", "--help"]
    said = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "compare" in said.stdout
    assert not re.search(r"\b(numpy|pandas|pydantic|matplotlib)\b", said.stderr)


def test_a_console_that_lacks_a_character_still_gets_the_result():
    command, narrow = [sys.executable, "-m", "experiments.cli", "presets"], "cp437"
    said = subprocess.run(
        command, env=os.environ | {"PYTHONIOENCODING": narrow}, capture_output=True
    )
    assert (said.returncode, b"25 km x 25 km" in said.stdout) == (0, True)


def test_kernels_compile_where_no_cache_can_be_written(tmp_path):
    """Every place that Numba would try is under a plain file, which even root cannot enter."""
    (tmp_path / "__pycache__").touch()
    (tmp_path / "mine.py").write_text(
        "from abm.engine.machine.compiling import kernel\n@kernel\ndef f(x): return 2 * x\n"
    )
    nowhere = dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "mine.py")
    )
    command = [sys.executable, "-c", "import mine; print(mine.f(21), mine.f.stats.cache_path)"]
    said = subprocess.run(
        command, cwd=tmp_path, env=os.environ | nowhere, capture_output=True, text=True, check=True
    )
    assert said.stdout.split() == ["42", "None"]


def test_a_small_run_imports_no_library_that_it_does_not_need(tmp_path):
    command = ["-X", "importtime", "-m", "hantasim", "run", "home_ranges", "--set=run.duration=5"]
    for _ in range(2):  # The first run may compile the kernels, for which Numba imports more.
        ran = subprocess.run(
            [sys.executable, *command, "--no-report", "--force", "--out", tmp_path],
            capture_output=True,
            text=True,
            check=True,
        )
    imported = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert "numba" in imported
    assert not imported & {"dask.array", "distributed.client", "matplotlib", "scipy.linalg"}
