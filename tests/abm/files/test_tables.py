import contextlib
import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abm.errors import InputError
from abm.files.delimited import csv_text
from abm.files.tables import NoHeaderError, from_frame, read_headerless, read_table

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize(
    "content",
    [
        "tag,x\n007,1.5\n7,1200\n",
        "Tag ; X\n007;1,5\n7;1.200\n",
        "sep=;\ntag;x\n007;1,5\n7;1\u00a0200\n",
        "TAG\tx\n007\t1,5\n\n7\t1200",
        " tag   x\n 007  1.5\n# checked\n   7 1.2e3\n",
        'Mice of 2021\n\ntag,x,\n"007", 1.5,\n,,\n7,"1,200",\n',
        "Source,lab\nExported,2024-01-31\n\ntag,x\n007,1.5\n7,1200\n",
        "```csv\ntag,x\n007,1.5\n7,1200\n```\n",
    ],
)
def test_tables_as_people_save_them(saved, content):
    table = read_table(saved(content))
    assert list(table.cells) == ["tag", "x"]
    assert list(table.text("Tag")) == ["007", "7"]
    assert list(table.numbers("x")) == [1.5, 1200]


def test_unescaped_quotes_and_line_breaks_keep_line_numbers(saved):
    table = read_table(saved('id,note,n\n1,"A "?", or\nnot",5\n2,"two\nlines",6\n3,,7\n'))
    assert list(table.text("note")) == ['A "?", or\nnot', "two\nlines", ""]
    assert table.text("n").to_dict() == {2: "5", 4: "6", 6: "7"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("1,2\n3,4\n", "no row of column headings"),
        ("id,y\n1,2\n", "no column 'x'. It has: id, y"),
        ("id,x,X\n1,2,3\n", "two columns"),
        ("id,x\n1,2\n2,3\n3,4,5\n", "line 4 has 3 cells"),
        ("id,x\n1,2\n2,about 3\n", "line 3, column x: 'about 3'"),
        ('id,x\n1,"1,234"\n', "may be 1234 or 1.234"),
        ("id;x\n1;1,5\n2;2.5\n", "mixes decimal"),
        ('id,x,n\n1,2,"a\n2,3,b\n3,4,c"\n', "line 2: a quotation mark"),
        (b"PK\x03\x04 and no more", "Excel workbook"),
    ],
)
def test_refusals_name_the_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(content)).numbers("x")


def test_the_sheet_with_the_expected_headings_is_read_as_displayed(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read", "me"])
    sheet = book.create_sheet()
    for row in (["Title"], [], ["id", "date", "x"], [7, datetime.date(2021, 3, 4), 1.234]):
        sheet.append(row)
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "book.xlsx")
    table = read_table(tmp_path / "book.xlsx", expect=["id", "date"])
    assert list(table.cells.loc[4]) == ["007", "2021-03-04", "1.234"]


def test_tables_without_a_header(saved):
    path = saved("# trap x y\n01\t0 0 # corner\n1\t10\t0 110\n")
    assert read_headerless(path).cells.to_numpy().tolist() == [
        ["01", "0", "0", ""],
        ["1", "10", "0", "110"],
    ]
    with pytest.raises(NoHeaderError):
        read_table(path, expect=["trap", "x", "y"])
    grid = read_headerless(saved("Map\nNA;NA\n;\n1,5;2\n"), keep_empty=True).grid()
    np.testing.assert_array_equal(grid, [[np.nan, np.nan], [np.nan, np.nan], [1.5, 2]])


def test_a_frame_reads_like_a_file():
    table = from_frame(pd.DataFrame({"ID": [7, None], "x": [1e-7, 1.234]}), source="frame")
    assert list(table.text("id")) == ["7", ""]
    assert list(table.numbers("x")) == [1e-7, 1.234]


def test_no_text_becomes_a_formula():
    frame = pd.DataFrame({"=name": ["=1+1", "@a", "-2", "-2+3", " +x"], "n": [-1, 2, 3, 4, 5]})
    assert csv_text(frame) == "'=name,n\n'=1+1,-1\n'@a,2\n-2,3\n'-2+3,4\n' +x,5\n"


@SEEDED
@given(st.lists(st.text("=+-@'\",;#\t aé1").map(str.strip), min_size=1, max_size=5))
def test_written_text_is_read_back_unchanged(saved, words):
    frame = pd.DataFrame({"id": words, "n": range(len(words))})
    assert list(read_table(saved(csv_text(frame)), expect=["id", "n"]).text("id")) == words


@SEEDED
@given(
    st.lists(st.floats(-1e7, 1e7), min_size=1, max_size=6),
    st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " ."]),
    st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "Año 2021\n", "Mice\n\n"]),
)
def test_numbers_survive_any_dialect(saved, values, marks, encoding, title):
    rows = [
        f"0{row}{marks[0]}{value:.2f}".replace(".", marks[1]) for row, value in enumerate(values)
    ]
    content = title + "\r\n".join([f"Id{marks[0]}X", *rows])
    table = read_table(saved(content.encode(encoding)), expect=["id", "x"])
    assert list(table.numbers("x")) == [float(f"{value:.2f}") for value in values]


@SEEDED
@given(st.one_of(st.binary(max_size=60), st.text('x1,;."#\n\t -', max_size=60)))
def test_any_content_gives_a_table_or_a_message(saved, content):
    for read in (read_table, read_headerless):
        with contextlib.suppress(InputError):
            table = read(saved(content))
            assert table.grid().shape == table.cells.shape
