"""The reports of runs, comparisons and sweeps: their answers, their length and their figures."""

import io
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import experiments
from abm import load_scenario
from abm.display.style import new_figure
from abm.files.output import OutputFolder
from experiments.analysed_run import AnalysedRun
from experiments.control_effects import means_differ
from experiments.intervals import Interval
from experiments.presentation.figures.common import draw_band, label_time_axis
from experiments.presentation.figures.maps import animation_figure
from experiments.presentation.reports.comparison import comparison_report
from experiments.presentation.reports.run import run_report
from experiments.presentation.reports.sweep import sweep_report
from experiments.presentation.sentences.comparison import comparison_answer
from experiments.presentation.sentences.run import run_answer, run_methods
from experiments.presentation.sentences.simulation import (
    interval_cell,
    percent,
    reduction_sentences,
)
from experiments.presentation.units import key_name, key_unit
from experiments.survey_design import DesignNote
from experiments.sweeps import controls_of
from experiments.zones import relative_reduction
from mean_field.presentation import analysis_answer
from tests.report_checks import check_figures, check_page

LONG_NAME = "the old barn and a long strip of rough grass to the north of it, as far as the road"
LANDS = {"square": [6, 6], "wide": [18, 2], "one cell": [1, 1]}
SLOW = pytest.mark.slow


def farm(cells, changes=None):
    """Return a scenario with every feature that has a figure, long names and a start date."""
    size = 150 if cells == [1, 1] else 25
    width, height = (size * count for count in cells)
    west, east = ({"rectangle": [x, 0, x + width / 2, height]} for x in (0, width / 2))
    tables = {
        "name": LONG_NAME,
        "run": {"duration": 200, "replicates": 3, "start_date": "2024-03-01", "step": 1},
        "record": {"transmissions": True, "tracks": [0, 1, 2], "mice_at": [200]},
        "space": {"cells": cells, "cell_size": size},
        "habitat": {"capacity": 40},
        "population": {"birth_rate": 0.04, "death_rate": 0.01, "types": {"shy": 0.5, "bold": 0.5}},
        "infection": {"contact_rate": 0.002},
        "movement": {"diffusion": 100},
        "initial": {"prevalence": 0.15},
        "forcing": [{"kind": "cycle", "target": "capacity", "amplitude": 0.6, "period": 100}],
        "trapping": {"grid": {"traps": [4, 3], "spacing": 10}, "start": 150, "sessions": 1},
        "zones": [{"name": LONG_NAME, "region": west}, {"name": "east", "region": east}],
        "interventions": [{"kind": "cull", "rate": 0.03, "start": 100, "region": west}],
    }
    if cells == [1, 1]:
        everywhere = {"rectangle": [0, 0, width, height]}
        tables["zones"] = [{"name": LONG_NAME, "region": everywhere}]
        del tables["interventions"][0]["region"]
    else:
        tables["habitat"]["patches"] = [{"region": east, "preference": 0.7}]
    return load_scenario(tables, changes)


def check_report(report, folder):
    """Check every figure of a report, and then its page, for which only the first is saved."""
    report = replace(report, details=list(report.details), diagnostics=list(report.diagnostics))
    figures = dict(report.figures())
    check_figures(figures.items())
    page = replace(report, details=(), diagnostics=()).write(OutputFolder(folder, force=True))
    check_page(page.read_text(encoding="utf-8"))
    return figures


@pytest.fixture(scope="module", params=[pytest.param("square", marks=SLOW), "wide", "one cell"])
def comparison(request):
    scenario = farm(LANDS[request.param])
    return experiments.compare(scenario, baseline="untreated", pairs=False, scales=[1, 2])


def test_the_report_of_a_run(comparison, tmp_path):
    figures = check_report(run_report(AnalysedRun(comparison.agents)), tmp_path)
    assert list(figures)[:3] == ["zones", "course", "by_type"]
    assert {"reproduction", "traps", "tracks"} <= set(figures)
    assert figures["course"].axes[0].get_xlabel() == "Date"
    if "map" in comparison.agents:
        assert {"preference", "risk", "distances", "clustering"} <= set(figures)
        assert figures["maps"].axes[1].get_title() == "1 Mar 2024"
        frame, _ = animation_figure(comparison.agents.isel(replicate=0), "infectious")
        check_figures([("animation", frame)])


def test_the_report_of_a_comparison(comparison, tmp_path):
    figures = check_report(comparison_report(comparison), tmp_path)
    assert list(figures)[:3] == ["baseline", "course", "convergence"]
    assert "from 9 Jun 2024 on" in comparison.summary()["answer"][0]


SWEEPS = {
    "control": {"interventions.0.rate": [0, 0.05]},
    "surveys": {"trapping.nights": [2, 4], "trapping.grid.spacing": [8, 12]},
    "sweep": {"population.death_rate": [{"default": 0.01, "bold": 0.015}, 0.01, 0.02]},
}


@pytest.mark.parametrize(
    "land", [pytest.param("square", marks=SLOW), pytest.param("wide", marks=SLOW), "one cell"]
)
@pytest.mark.parametrize("main", SWEEPS)
def test_the_report_of_a_sweep(land, main, tmp_path):
    scenario = farm(LANDS[land], {"record": None, "forcing": None})
    sweep = experiments.sweep(scenario, SWEEPS[main], threads=1)
    assert next(iter(check_report(sweep_report(sweep), tmp_path))) == main


@SLOW
@pytest.mark.parametrize("land", LANDS)
def test_the_reports_of_the_equations_and_of_sweeps_over_several_keys(land, tmp_path):
    plain = {"record": None, "trapping": None, "habitat.patches": None, "interventions": None}
    scenario = farm(LANDS[land], plain)
    for options in ({}, {"noise": True}, {"pairs": True}):
        check_report(run_report(AnalysedRun(experiments.solve(scenario, **options))), tmp_path)
    check_report(comparison_report(experiments.compare(scenario, noise=True)), tmp_path)
    check_figures(experiments.analyze(scenario, pairs=True)._figures())
    vary = {"habitat.capacity": [30, 40], "infection.contact_rate": [0.001, 0.002]}
    scenario = load_scenario(scenario, {"run.duration": 20})
    for more, sobol in (({}, 8), ({"population.death_rate": [0.01, 0.02]}, None)):
        check_report(sweep_report(experiments.sweep(scenario, vary | more, sobol=sobol)), tmp_path)


@pytest.mark.parametrize("days", [1, 9, 40, 200, 730, 4380, 100_000])
def test_each_tick_of_a_time_axis_stands_at_its_date(days):
    _, (axis, *_) = new_figure(1, 4)
    axis.set_xlim(0, days)
    label_time_axis(axis, f"[run]\nstart_date = 2023-11-17\nduration = {days}")
    ticks = dict(zip(axis.get_xticks(), axis.get_xticklabels(), strict=True))
    assert 1 <= len(ticks) <= 3 and axis.get_xlim() == (0, days)
    for day, label in ticks.items():
        date, parts = (np.datetime64("2023-11-17") + int(day)).item(), label.get_text().split()
        assert [*["1", "Jan"][: 3 - len(parts)], *parts] == f"{date.day} {date:%b %Y}".split()


def test_a_dense_scatter_does_not_swell_the_svg_file():
    figure, (axis,) = new_figure()
    axis.scatter(*np.random.default_rng(1).random((2, 20_000)), s=1)
    figure.savefig(svg := io.BytesIO(), format="svg")
    assert svg.getvalue().count(b"<use") < 100 and b"<image" in svg.getvalue()


def test_a_long_band_is_thinned_without_losing_its_peaks():
    _, (axis,) = new_figure()
    high = np.where(np.arange(1002) == 333, 9.0, 1)
    draw_band(axis, np.arange(1002), [-high, high], "red")
    points = axis.collections[0].get_paths()[0].vertices
    assert len(points) < 520 and np.ptp(points, axis=0).tolist() == [1001, 18]
    assert abs(points[points[:, 1].argmax(), 0] - 333) <= 3


@pytest.mark.parametrize(
    ("key", "name", "unit"),
    [
        ("interventions.0.rate", "cull rate", "per day"),
        ("interventions.1.rate", "interventions.1.rate", "per day"),  # one of two vaccinations
        ("infection.contact_rate.male", "contact rate male", "ha/day"),
        ("population.variation.home_sigma", "population variation home sigma", ""),
        ("habitat.capacity", "habitat capacity", "mice/ha"),
    ],
)
def test_a_varied_key_has_a_plain_name_and_its_unit(key, name, unit):
    source = 'interventions = [{kind = "cull"}, {kind = "vaccinate"}, {kind = "vaccinate"}]'
    assert (key_name(key, source), key_unit(key, f'units = "field"\n{source}')) == (name, unit)
    assert not key_unit(key, 'units = "dimensionless"')


def test_each_end_of_a_reduction_is_where_the_paired_t_test_rejects():
    before, after = np.random.default_rng(3).gamma([[9], [5]], size=(2, 8))
    share = relative_reduction(before, after)
    assert share.low < share.estimate == pytest.approx(1 - after.mean() / before.mean())
    for end in (share.low, share.high):
        assert stats.ttest_rel((1 - end) * before, after).pvalue == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("after", "words", "cell"),
    [
        ([0] * 8, "not clearly fewer or more", "unknown"),
        ([7, 8] * 4, "at least", "below -"),
    ],
)
def test_one_infected_replicate_of_the_reference_gives_no_precise_share(after, words, cell):
    share = relative_reduction([5] + [0] * 7, after)
    assert words in reduction_sentences({None: share}, "then")[0]
    assert interval_cell(share, is_share=True).startswith(cell)


def test_a_share_is_not_rounded_to_all():
    assert [percent(x) for x in (0.681, 0.0432, 0.996, 1, 1e-9)] == [
        "68%",
        "4.3%",
        "99.6%",
        "100%",
        "0%",
    ]


def test_a_table_has_no_more_digits_than_its_intervals_support():
    assert interval_cell(Interval(3770.2, 3331.4, 4209)) == "3,800 (3,300 to 4,200)"
    assert interval_cell(Interval(0.683, 0.653, 0.713), is_share=True) == "68% (65% to 71%)"
    assert interval_cell(Interval(0.662, 0.654, 0.671), is_share=True) == "66.2% (65.4% to 67.1%)"
    assert interval_cell(Interval(0.5, 0.013, 0.987), is_share=True) == "unknown"


# Nothing happens to these mice but the cull, which leaves exactly half of them on average.
CULLED = {
    "run": {"duration": 20, "record_every": 1, "step": 1, "replicates": 8, "scale": 100},
    "space": {"cells": [2, 1], "cell_size": 100},
    "habitat": {"capacity": 30},
    "population": {"birth_rate": 0, "death_rate": 0},
    "infection": {"contact_rate": 0},
    "initial": {"density": 30, "prevalence": 0.5},
    "zones": [{"name": "west", "region": (WEST := {"rectangle": [0, 0, 100, 100]})}],
    "interventions": [{"kind": "cull", "fraction": 0.5, "start": 8, "region": WEST}],
}


def test_a_run_with_zones_says_what_changed_after_the_intervention():
    conclusion, trust = run_answer(AnalysedRun(experiments.solve(CULLED))).paragraphs()
    assert '(day 8), there were 50% fewer infectious mice in the zone "west".' in conclusion
    assert "25% fewer on the whole map" in conclusion and "--baseline untreated" in trust


def test_a_sweep_measures_each_setting_against_no_intervention():
    sweep = experiments.sweep(CULLED, {"interventions.0.fraction": [0.2, 0.8, 0]}, threads=1)
    controls = controls_of(sweep)
    assert (controls.reference, controls.best) == ((0,), (0.8,))
    for place, part in (("west", 1), (None, 0.5)):
        for (fraction,), share in controls.reductions[place].items():
            # The binomial error of culling 1,500 infectious mice in each of 8 replicates.
            error = part * math.sqrt(fraction * (1 - fraction) / 12_000)
            assert abs(share.estimate - part * fraction) <= 4 * error
    answer, trust = sweep.summary()["answer"]
    assert "tends to overstate" in trust and "half-time" not in trust
    assert answer.startswith(
        'The intervention helped in the zone "west": with the best setting (cull fraction = 0.8)'
    )

    treated = replace(sweep, table=sweep.table.query("point < 2"))
    conclusion, trust = treated.summary()["answer"]
    assert "instead of the worst (cull fraction = 0.2)" in conclusion
    assert "To compare with doing nothing" in trust
    once = replace(sweep, table=sweep.table.query("replicate == 0"))
    assert once.summary()["answer"][0].startswith("These simulations do not show whether")


def culled(changes):
    return load_scenario(CULLED, {"run.replicates": 3} | changes)


def test_a_sweep_measures_infectious_mice_among_other_species():
    """The cull halves the infectious mice, and leaves their prevalence as it is."""
    voles = {
        "population.species": ["mouse", "vole"],
        "initial.prevalence": {"mouse": 0.5, "vole": 0},
    }
    sweep = experiments.sweep(culled(voles), {"interventions.0.fraction": [0, 0.5]}, threads=1)
    share = controls_of(sweep).reductions["west"][0.5,]
    assert abs(share.estimate - 0.5) <= 4 * math.sqrt(0.25 / 4500)


def test_a_sweep_says_what_its_reference_is_and_what_dilutes_the_effect():
    cull = CULLED["interventions"][0]
    scenario = culled({"interventions": [cull | {"start": 15}, cull]})
    vary = {"interventions.0.fraction": [0, 0.5], "interventions.1.fraction": [0.2, 0.4]}
    conclusion, trust = experiments.sweep(scenario, vary, threads=1).summary()["answer"]
    assert "instead of the worst" in conclusion  # The second cull is never switched off.
    assert "starts after half-time" in trust


@pytest.mark.parametrize(
    ("factors", "words"),
    [
        ([2, 3], "did harm in the zone"),
        ([1.0001, 3], "fraction = 0.5, cull start = 8 days, it did harm"),
    ],
)
def test_a_sweep_reports_harm(factors, words):
    vary = {"interventions.0.fraction": [0, 0.2, 0.5], "interventions.0.start": [4, 8]}
    sweep = experiments.sweep(culled({"run.scale": 1}), vary, threads=1)
    table = sweep.table
    factor = table["interventions.0.fraction"].map({0: 1, 0.2: factors[0], 0.5: factors[1]})
    mice = (100 + table["replicate"]) * factor + (factor > 1) * (table["replicate"] - 1)
    mice += (factor > 1) * table["interventions.0.start"] / 100
    harmed = replace(sweep, table=table.assign(**{"west infectious": mice}))
    assert controls_of(harmed).best == (0.2, 4)  # and not the second untreated setting
    assert words in harmed.summary()["answer"][0]


def test_a_verdict_holds_only_for_its_zone_and_its_baseline():
    east = {"name": "east", "region": {"rectangle": [100, 0, 200, 100]}}
    scenario = culled({"zones": [east, *CULLED["zones"]]})
    answer = experiments.compare(scenario, baseline="untreated", pairs=False).summary()["answer"]
    assert answer[0].startswith('The intervention had no effect in the zone "east"')
    other = culled({"name": "untreated", "interventions": None, "initial.prevalence": 0.9})
    answer = experiments.compare(scenario, baseline=other, pairs=False).summary()["answer"]
    assert answer[0].startswith("Compared with the baseline")
    assert ", and differs in: initial.prevalence, interventions." in answer[1]


def test_the_methods_give_the_end_of_an_intervention_and_of_a_stopped_run():
    cull = {"kind": "cull", "rate": 0.01, "start": 1, "end": 2}
    growing = {"habitat.capacity": math.inf, "initial.density": 1, "run.max_mice": 900}
    changes = growing | {"run.duration": 30, "run.scale": 5, "interventions": [cull]}
    results = experiments.run(load_scenario("ak_endemic", changes))
    assert "a cull (rate 0.01) from time 1 to time 2" in run_methods(results)
    assert f"ran from time 0 to time {float(results['time'][-1]):g}." in run_methods(results)


def test_the_first_screen_stays_short_with_many_keys_and_warnings(tmp_path):
    sweep = experiments.sweep(CULLED, {"interventions.0.fraction": [0.2, 0.8]}, replicates=1)
    long = {f"interventions.{n}.{LONG_NAME}": f"{LONG_NAME} {n}" for n in range(6)}
    notes = [str(DesignNote.EVEN_FOUNDERS()), str(DesignNote.COARSE_TRUTH(every=40))]
    keys, table = (*sweep.keys, *long), sweep.table.assign(**long)
    report = sweep_report(replace(sweep, name=LONG_NAME, keys=keys, table=table, notes=notes))
    assert "Warning: Trapping starts before the founders" in report.answer.paragraphs()[1]
    check_report(replace(report, details=()), tmp_path)


def test_the_test_of_two_settings_is_the_paired_t_test():
    samples = np.random.default_rng(2).normal([[0], [1.5]], size=(200, 2, 5))
    expected = stats.ttest_rel(samples[:, 0], samples[:, 1], axis=1).pvalue < 0.05
    assert 20 < expected.sum() < 180
    assert list(map(means_differ, samples)) == expected.tolist()


@pytest.fixture(scope="module")
def endemic():
    scenario = load_scenario("ak_endemic", {"run.duration": 4, "run.scale": 5})
    return experiments.compare(scenario, replicates=4, pairs=False)


def test_the_details_of_a_comparison_do_not_repeat_its_answer(endemic):
    report = comparison_report(endemic)
    bullets = next(iter(report.details)).blocks[0].items
    assert not {*bullets} & {*report.answer.conclusion, *report.answer.trust}


@pytest.mark.parametrize(
    ("prevalence", "density", "words"),
    [
        ((-0.01, 0.03), (0, 0.01), "hold here: their prevalence is within 5%"),
        ((-0.01, 0.03), (0.2, 0.01), "but not for the density of susceptible mice"),
        ((-0.04, 0.02), (0, 0.01), "only roughly here: they slightly overstate"),
        ((0.3, 0.1), (0, 0.01), "equations do not hold here: they understate"),
        ((0.07, 0.05), (0, 0.01), "probably do not hold"),
        ((0.01, 0.2), (0, 0.01), "too few to tell"),
        ((0.03, 0.04), (0, 0.01), "Raise --replicates"),
        ((0.01, 0.2), (0, 0.01), "About 64 replicates"),  # 4 × (0.2 / 0.05)²
    ],
)
def test_the_verdict_on_the_equations_follows_the_interval(endemic, prevalence, density, words):
    """Each pair is a relative difference and its margin of error."""
    gap, margin = np.transpose([density, (0, 0.01), prevalence])
    table = endemic.differences.assign(mean_field=0.5, relative=gap, difference=gap / 2)
    table = table.assign(low=(gap - margin) / 2, high=(gap + margin) / 2, negligible=False)
    table = table.assign(within_error=abs(gap) < margin, standard_error=margin / 2 / 1.9601)
    assert words in " ".join(comparison_answer(replace(endemic, differences=table)).paragraphs())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"run.replicates": 2, "habitat.capacity": 2}, "had died out in 2 of 2 replicates"),
        ({"initial.prevalence": 0}, "no infected mouse had been recorded"),
        ({"population.death_rate": 3, "initial.density": 1}, "no mice were left"),
        (
            {"habitat.capacity": math.inf, "initial.density": 1, "run.max_mice": 900},
            "stopped early",
        ),
    ],
)
def test_a_run_says_how_it_ended(changes, words):
    scenario = load_scenario("ak_endemic", {"run.duration": 30, "run.scale": 5} | changes)
    assert words in run_answer(AnalysedRun(experiments.run(scenario))).paragraphs()[0]


@pytest.mark.parametrize(
    ("capacity", "words"), [(40, "can spread: R0 is 2,"), (10, "cannot sustain itself: R0 is 0.5,")]
)
def test_an_analysis_begins_with_its_verdict(capacity, words):
    analysis = experiments.analyze(load_scenario("ak_endemic", {"habitat.capacity": capacity}))
    assert words in analysis_answer(analysis)[0][0]
    check_figures(analysis._figures())


def test_an_analysis_with_pairs_begins_with_the_corrected_result():
    analysis = experiments.analyze(load_scenario("ak_endemic", {"run.scale": 5}), pairs=True)
    pairs, conclusion = analysis.pairs, " ".join(analysis_answer(analysis)[0])
    assert f"{pairs.equilibrium.prevalence:.1%} of the hosts are infectious (50.0% wi" in conclusion
    assert f"capacity is {pairs.critical_capacity:.3g} (20 uncorrected)" in conclusion
    poor = replace(analysis, pairs=replace(pairs, critical_factor=1.1))
    assert "capacity is too low to sustain the infection" in analysis_answer(poor)[0][0]
