import math

import pytest

from abm.formatting import fill, number
from experiments.formatting import interval_text, readable
from experiments.intervals import Interval
from mean_field.notes import MeanFieldNote

CASES = {
    0.0: "0",
    3e-7: "3e-07",
    0.012345: "0.0123",
    99.97: "100",
    999.4: "999",
    999.7: "1,000",
    -999.7: "-1,000",
    2e6: "2,000,000",
    1.234e15: "1.23e+15",
}


@pytest.mark.parametrize(("value", "text"), CASES.items())
def test_sentences_tables_intervals_and_templates_write_a_number_alike(value, text):
    assert number(value) == readable(value) == fill("{x:.3g}", x=value) == text
    assert str(Interval(value)) == interval_text(Interval(value)) == text


def test_large_values_keep_their_significant_digits_or_all_whole_ones():
    assert [number(12_345.6, digits) for digits in (2, 3, 6)] == ["12,000", "12,300", "12,345.6"]
    assert number(123, 2) == "120"
    assert number(12_345.6, keep_whole=True) == readable(12_345.6) == "12,346"


def test_special_values():
    assert list(map(number, (-0.0, math.inf, -math.inf, math.nan))) == ["0", "inf", "-inf", "nan"]


def test_each_end_of_an_interval_is_rounded_by_its_own_size():
    assert str(Interval(900, 0.25, 1234.4)) == "900 (0.25 to 1,234)"
    assert str(Interval(1500, 0.25, 2000)) == "1,500 (0.25 to 2,000)"


def test_a_template_leaves_other_formats_alone():
    assert fill("{a:.1%} {b:,} {c}", a=0.25, b=1000, c="x") == "25.0% 1,000 x"


def test_a_note_has_no_exponent_for_an_ordinary_number():
    assert "time 36,500," in str(MeanFieldNote.UNBOUNDED_GROWTH(time=36_500.0))
