"""Typical data entry errors are dropped or reported, and real layouts lose no rows."""

import numpy as np
import pandas as pd
import pytest

from abm.errors import InputError
from abm.notes import has_note
from experiments.trapping.movement.notes import MovementNote
from experiments.trapping.notes import ReadingNote
from experiments.trapping.reasons import MISSING_CODE, OUTLYING_POSITION
from tests.experiments.trapping.readers.test_reading import histories, survey_of
from tests.experiments.trapping.walkers import FOUR_MONTHS, grid, trap_walkers, web


@pytest.fixture(scope="module")
def plain(captures):
    dates = pd.Timestamp("2021-03-01") + pd.to_timedelta(captures["occasion"], unit="D")
    return captures[["id", "x", "y"]].assign(date=dates)


@pytest.fixture(scope="module")
def recapture(plain):
    """The index of the first row that is a recapture."""
    return plain.index[plain.duplicated("id")][0]


def changed(table, rows, **values):
    """Return a copy of the table in which these rows have the given values."""
    table = table.copy()
    table.loc[rows, list(values)] = list(values.values())
    return table


def in_utm(table):
    return table.assign(x=table["x"] + 350_000, y=table["y"] + 3_900_000)


def note(result, kind):
    """Return the text of the result's only warning of this kind."""
    (match,) = [warning for warning in result.warnings if warning.kind is kind]
    return str(match)


@pytest.fixture(scope="module")
def clean(quick_fit, plain):
    return quick_fit(plain)


@pytest.fixture(scope="module")
def without_recapture(quick_fit, plain, recapture):
    return quick_fit(plain.drop(recapture))


@pytest.mark.parametrize("x", [200, 900, -400, 90_000])
def test_a_mistyped_coordinate_is_dropped(quick_fit, plain, recapture, without_recapture, x):
    fit = quick_fit(changed(plain, recapture, x=x))
    assert fit.movement == without_recapture.movement
    assert fit.survey.dropped[["line", "reason"]].to_numpy().tolist() == [
        [recapture + 1, OUTLYING_POSITION]
    ]
    assert f"line {recapture + 1}: x = {x}," in note(fit, ReadingNote.OUTLYING_POSITIONS)
    assert "--traps" in note(fit, ReadingNote.OUTLYING_POSITIONS)


def test_outliers_in_a_line_are_not_mistaken_for_a_transect(plain):
    rows = plain.index[plain.duplicated("id")][:8]
    assert plain.loc[rows, "y"].nunique() >= 4
    assert survey_of(changed(plain, rows, x=900)).reasons == {OUTLYING_POSITION: 8}


def test_swapped_utm_coordinates_at_one_of_two_sites_are_dropped(plain, recapture):
    first = changed(in_utm(plain), recapture, x=3_900_050, y=350_010).assign(site="a")
    second = in_utm(plain.assign(x=plain["x"] + 5000, site="b"))
    assert survey_of(pd.concat([first, second])).reasons == {OUTLYING_POSITION: 1}


@pytest.mark.parametrize(
    ("move", "code"),
    [
        (pd.DataFrame, {"x": -999, "y": -999}),
        (pd.DataFrame, {"y": 9999}),
        (in_utm, {"x": 0, "y": 0}),
    ],
)
def test_missing_value_codes_are_dropped(plain, move, code):
    rows = plain.index[::10]
    survey = survey_of(changed(move(plain), rows, **code))
    assert survey.reasons == {MISSING_CODE: len(rows)}
    assert histories(survey) == histories(survey_of(plain.drop(rows)))


def test_a_missing_value_code_in_the_trap_file_is_refused(plain):
    with pytest.raises(InputError, match="line 45: x = y = -999"):
        survey_of(plain, traps=changed(grid(), 44, x=-999, y=-999))


LAYOUTS = {
    "grid with traps at 0,0 and at 99": grid(spacing=11),
    "web": web(),
    "transect": pd.DataFrame({"x": np.arange(40) * 10.0, "y": 0.0}),
    "two transects": pd.DataFrame({"x": np.arange(60) % 30 * 10.0, "y": np.repeat([0, 400], 30)}),
    "two grids": pd.concat([grid(), grid(5).assign(x=lambda traps: traps["x"] + 400)]),
    "paired traps": pd.concat([grid(6, 20), grid(6, 20).assign(x=lambda traps: traps["x"] + 1)]),
}


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize("mice", [150, 1500])
def test_no_row_is_dropped_from_real_layouts(name, mice):
    rows = trap_walkers(LAYOUTS[name], FOUR_MONTHS, sigma=15, diffusion=900, mice=mice, radius=4)
    assert survey_of(rows[["id", "occasion", "x", "y"]], units="metres").reasons == {}


def test_a_distant_listed_trap_is_kept_and_its_long_moves_get_a_warning(
    quick_fit, plain, recapture, clean
):
    traps = pd.concat([grid(), pd.DataFrame({"trap": ["far"], "x": 900, "y": 0})])
    fit = quick_fit(changed(plain, recapture, x=900, y=0), traps=traps)
    sigma = clean.pooled.home_sigma.estimate
    assert fit.survey.reasons == {}
    assert fit.pooled.home_sigma.estimate > 2 * sigma
    assert f"tags: {plain['id'][recapture]}." in note(fit, MovementNote.LONG_MOVES)
    assert "(900, 0)" in note(fit, MovementNote.LONG_MOVES)
    without = float(note(fit, MovementNote.SIGMA_WITHOUT_OUTLIERS).split()[-2])
    assert without == pytest.approx(sigma, rel=0.02)  # One mouse of some 200 is left out.


def test_clean_records_raise_no_warning_of_errors(quick_fit, plain):
    kinds = {warning.kind for warning in quick_fit(plain[plain["id"] % 2 == 0]).warnings}
    assert not kinds & {
        MovementNote.LONG_MOVES,
        MovementNote.OUTLIERS_INCLUDED,
        MovementNote.SIGMA_WITHOUT_OUTLIERS,
        ReadingNote.ISOLATED_DATES,
        ReadingNote.DROPPED_ROWS,
    }


def test_two_grids_with_the_same_tags_get_a_warning(quick_fit, plain):
    later = plain.assign(x=plain["x"] + 1000, date=plain["date"] + pd.Timedelta(days=5))
    assert "`site` column" in note(
        quick_fit(pd.concat([plain, later])), MovementNote.TAGS_FAR_APART
    )


def test_two_grids_with_the_same_trap_positions_get_a_warning(plain):
    one = plain.drop_duplicates(["date", "x", "y"])
    assert not has_note(survey_of(one).warnings, ReadingNote.CROWDED_TRAPS)
    both = pd.concat([one, one.assign(id=one["id"] + 10_000)])
    assert "In 50% of captures" in note(survey_of(both), ReadingNote.CROWDED_TRAPS)


def test_one_tag_on_many_mice_gets_a_warning_or_is_dropped(quick_fit, plain):
    assert "1 (X)" in note(
        quick_fit(changed(plain.astype({"id": str}), plain.index[::15], id="X")),
        MovementNote.TAGS_IN_TWO_TRAPS,
    )
    escaped = changed(plain.astype({"id": str}), plain.index[:9], id="Escaped")
    assert survey_of(escaped).reasons == {"no tag": 9}


def test_an_adult_tag_later_on_a_juvenile_gets_a_warning(quick_fit, plain, recapture):
    fit = quick_fit(changed(plain.assign(age="A"), recapture, age="J"))
    assert f"1 ({plain['id'][recapture]})" in note(fit, MovementNote.TAGS_ADULT_THEN_JUVENILE)


def test_a_mistyped_year_gets_a_warning(plain, recapture):
    survey = survey_of(changed(plain, recapture, date=pd.Timestamp("2012-03-02")))
    assert f"line {recapture + 1}: 2012-03-02" in note(survey, ReadingNote.ISOLATED_DATES)


def test_duplicated_rows_change_nothing(quick_fit, plain, clean):
    fit = quick_fit(pd.concat([plain, plain]))
    assert fit.movement == clean.movement
    assert not has_note(fit.warnings, MovementNote.TAGS_IN_TWO_TRAPS)
