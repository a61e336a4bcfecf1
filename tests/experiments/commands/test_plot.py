"""Every result draws itself, and shows as a line and as a table."""

import io

import numpy as np
import pytest
from PIL import Image

import hantasim
from tests.experiments.commands.reopening import assert_reopens

QUICK_FIT = {"groups": False, "models": False, "resamples": 40}
TINY = {"run.scale": 5, "run.duration": 6, "run.replicates": 3}


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ran")
    changes = {"run.duration": 60, "record.transmissions": True, "name": "<b>pond"}
    return hantasim.run(
        hantasim.load_scenario("home_ranges", changes), replicates=3, out=folder
    ), folder


def is_in_the_report(figure, folder, name):
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=130)
    return np.array_equal(Image.open(png), Image.open(folder / "figures" / f"{name}.png"))


def test_a_dataset_gives_the_figures_of_its_report(ran):
    results, folder = ran
    assert is_in_the_report(hantasim.plot(results), folder, "course")
    assert is_in_the_report(hantasim.plot(hantasim.open_results(folder), "maps"), folder, "maps")
    assert is_in_the_report(hantasim.plot(results, "distances"), folder, "distances")
    assert is_in_the_report(hantasim.risk(results).plot(), folder, "risk")


def test_a_part_of_a_dataset_is_drawn_alone(ran):
    part = ran[0].sel(replicate=[1], time=slice(20, None))
    line = hantasim.plot(part).axes[0].lines[0]
    assert line.get_xdata().tolist() == [20, 30, 40, 50, 60]
    assert line.get_ydata().tolist() == part["susceptible"][0].to_numpy().tolist()


def test_what_cannot_be_drawn_is_named(ran):
    results, _ = ran
    with pytest.raises(hantasim.InputError, match="course, by_residency, maps, risk"):
        hantasim.plot(results, "map")
    with pytest.raises(hantasim.InputError, match="by a list"):
        hantasim.plot(results.sel(replicate=0))
    with pytest.raises(hantasim.InputError, match="use xarray"):
        hantasim.plot(results["prevalence"])


def test_the_analyses_of_a_run(ran, shows_itself):
    results, _ = ran
    assert "Refugia" in shows_itself(hantasim.risk(results))
    log = hantasim.transmission_summary(results)
    assert f"<td>{log.reproduction['cases'][0]}</td>" in shows_itself(log)
    one_cell = hantasim.solve(hantasim.load_scenario("ak_endemic", TINY))
    assert "Refugia" not in shows_itself(hantasim.risk(one_cell))


def test_an_analysis_draws_its_own_numbers(shows_itself):
    analysis = hantasim.analyze(hantasim.load_scenario("ak_endemic", {"name": "<b>$x"}))
    page = shows_itself(analysis)
    assert "susceptible 10, infectious 10" in page and "&lt;b&gt;$x" in page
    assert "R0 2, critical capacity 20" in repr(analysis)
    r0, states = ([bar.get_width() for bar in axis.patches] for axis in analysis.plot().axes)
    assert (r0, states) == (pytest.approx([2]), pytest.approx([20, 10, 0, 10]))


@pytest.mark.parametrize(
    ("preset", "changes", "options"),
    [
        ("peixoto_dilution", {}, {}),
        ("ak_endemic", {"infection": None, "initial.prevalence": None}, {}),
        ("persistence", {}, {"pairs": True}),
    ],
)
def test_other_analyses(preset, changes, options, shows_itself):
    page = shows_itself(hantasim.analyze(hantasim.load_scenario(preset, changes), **options))
    assert ("with pairs" in page) == bool(options)


def test_a_fit_and_its_reading(tmp_path, shows_itself):
    fit = hantasim.fit("example", out=tmp_path, **QUICK_FIT)
    assert isinstance(fit, hantasim.Fit) and isinstance(fit, hantasim.MovementFit)
    assert "Apparent survival" in shows_itself(fit)
    assert is_in_the_report(fit.plot(), tmp_path, "density")
    assert is_in_the_report(fit.plot("msd"), tmp_path, "msd")
    assert_reopens(fit, tmp_path)
    assert "<td>date</td>" in shows_itself(hantasim.inspect("example"))


def test_typed_movement_draws_its_walk(shows_itself):
    fit = hantasim.fit(diffusion=100, home_sigma=20)
    shows_itself(fit)
    lags, msd = fit.plot().axes[0].lines[0].get_data()
    np.testing.assert_allclose(msd, 4 * 400 * -np.expm1(-lags / 4))


def test_histories_draw_their_survival(tmp_path, shows_itself):
    (file := tmp_path / "mice.inp").write_text(
        "111 20;\n110 30;\n101 8;\n100 60;\n011 30;\n010 40;\n"
    )
    fit = hantasim.fit(file, occasion_days=30, out=tmp_path / "fit", report=False)
    assert_reopens(fit, tmp_path / "fit")
    shows_itself(fit)
    assert "survival" in fit.plot().axes[0].get_xlabel()
    with pytest.raises(hantasim.InputError, match="nothing to draw"):
        hantasim.inspect(file).plot()


def test_a_comparison_and_a_reproduction(shows_itself):
    assert "Mean field" in shows_itself(
        hantasim.compare(hantasim.load_scenario("ak_endemic", TINY))
    )
    reproduction = hantasim.reproduce("agk_home_range", quick=True)
    assert "agk_home_range" in shows_itself(reproduction)
    assert len(repr(reproduction.findings)) < 5000


@pytest.mark.parametrize("keys", [1, 2, 3])
def test_a_sweep_of_any_number_of_keys(keys, shows_itself):
    vary = {"habitat.capacity": [30, 40], "infection.contact_rate": [0.1, 0.2], "run.seed": [1, 2]}
    scenario = hantasim.load_scenario("ak_endemic", TINY)
    sweep = hantasim.sweep(scenario, dict(list(vary.items())[:keys]), threads=1)
    assert shows_itself(sweep).count("<tr") == 1 + 2**keys
