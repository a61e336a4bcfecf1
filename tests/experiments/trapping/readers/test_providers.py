"""NEON's and Portal's codes, and the mixed contents of a workbook, folder or archive."""

import pandas as pd
import pytest

from abm.errors import InputError
from experiments.trapping.notes import ReadingNote
from experiments.trapping.sessions import trapping_sessions
from tests.experiments.trapping.checks.test_entry_errors import note
from tests.experiments.trapping.readers.repeating import open_traps, read_twice
from tests.experiments.trapping.readers.test_reading import histories, survey_of


def neon_night(date, status="6 - trap set and empty", letters="ABCDEFGHIJ"):
    """Return NEON's rows for one night at one plot, with the same status at every station."""
    stations = [f"{letter}{number}" for letter in letters for number in range(1, 11)]
    return pd.DataFrame(
        {"plotID": "P", "trapCoordinate": stations, "collectDate": date, "trapStatus": status}
    )


def test_neon_nights_stations_fates_and_breeding_are_read():
    caught = neon_night("2021-05-01", "5 - capture")[:3].assign(
        tagID=["a", "b", "c"],
        fate=["dead", "processed", "released"],
        testes=["scrotal", "", ""],
        pregnancyStatus=["", "not", "unknown"],
    )
    nights = [
        neon_night("2021-05-01")[3:],
        neon_night("2021-05-02"),
        neon_night("2021-05-03", "1 - trap not set"),
        neon_night("2021-06-01", letters="ABC"),
    ]
    survey = survey_of(pd.concat([caught, *nights]))
    assert [list(session.effort.sum(axis=1)) for session in trapping_sessions(survey)] == [
        [100, 100],
        [30],
    ]
    assert list(survey.captures["removed"]) == [True, False, False]
    assert list(survey.captures["breeding"]) == ["yes", "no", "unknown"]
    plots = pd.DataFrame(
        {
            "plotID": "P",
            "collectDate": ["2021-05-02", "2021-05-03"],
            "samplingImpractical": ["OK", "logistical"],
        }
    )
    assert len(survey_of(caught.drop(columns="trapStatus"), plots).nights) == 2


def test_portal_removals_deaths_ages_and_nights_are_read(tmp_path):
    (tmp_path / "Portal_rodent.csv").write_text(
        "month,day,year,period,plot,note1,stake,species,age,reprod,testes,tag,note5\n"
        "1,5,1980,30,2,,11,DM,J,Z,,44,R\n2,5,1980,31,2,,77,DM,,,S,44,D\n"
        "3,5,1980,32,2,2,99,,,,,,\n4,5,1980,33,2,4,,,,,,,\n6,5,1980,35,2,,12,DM,,,,45,E\n"
    )
    (tmp_path / "Portal_rodent_trapping.csv").write_text(
        "day,month,year,period,plot,sampled,effort\n5,4,1980,33,2,0,0\n5,5,1980,34,2,1,49\n"
    )
    survey = survey_of(tmp_path)
    assert survey.captures[["mouse", "removed", "age", "breeding"]].to_numpy().tolist() == [
        [0, True, "juvenile", "no"],
        [1, True, "adult", "yes"],
        [2, False, "adult", "unknown"],
    ]
    assert list(pd.to_datetime(survey.nights["day"], unit="D").dt.month) == [1, 2, 3, 5, 6]


def test_every_sheet_is_read_or_listed_as_unused(dated, tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Heading": ["tag"], "Meaning": ["The ear tag"]}).to_excel(
            book, sheet_name="Key"
        )
        dated[:200].to_excel(book, sheet_name="Spring", index=False)
        dated[200:].rename(columns={"tag": "Animal"}).to_excel(
            book, sheet_name="Summer", index=False
        )
        dated[:190].to_excel(book, sheet_name="Backup", index=False)
        dated[:9].to_excel(book, sheet_name="Old", index=False)
        book.sheets["Old"].sheet_state = "hidden"
    survey = survey_of(tmp_path / "book.xlsx")
    assert (histories(survey), survey.reasons) == (histories(survey_of(dated)), {})
    assert sorted(text.split()[1] for text in survey.unused) == ["[Backup]", "[Key]", "[Old]"]
    assert survey.source == "book.xlsx"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("mice.rds", b"\x1f\x8b\x08\x00", r"\.rds.*write\.csv"),
        ("mice.RData", b"\x1f\x8b\x08\x00", r"\.RData.*write\.capthist"),
        ("mice.xls", b"\xd0\xcf\x11\xe0\x00", r"\.xls.*\.xlsx or as CSV"),
        ("mice.zip", b"PK\x03\x04\x00", "cannot be unpacked"),
    ],
)
def test_an_unreadable_format_is_refused_with_advice(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        survey_of(tmp_path / name)


def test_a_folder_without_tables_is_refused(tmp_path):
    (tmp_path / "mice.rds").write_bytes(b"\x1f\x8b")
    with pytest.raises(InputError, match=r"no table to read.*mice\.rds.*export"):
        survey_of(tmp_path)


def test_portal_effort_is_the_number_of_traps_set(tmp_path):
    captures = pd.DataFrame(
        {"month": [1, 2, 3], "day": 5, "year": 1990, "period": [1, 2, 3], "plot": 2, "stake": 11}
    ).assign(species="DM", tag="a")
    # Period 1 has an empty second night, and period 3 is dated a day later than its captures.
    effort = pd.DataFrame(
        {
            "month": [1, 1, 2, 3],
            "day": [5, 6, 5, 6],
            "period": [1, 1, 2, 3],
            "effort": [24, 20, 49, 7],
        }
    ).assign(year=1990, plot="2.0", sampled=1)
    survey = read_twice(tmp_path, captures, effort)
    assert open_traps(survey) == [pytest.approx(night) for night in ([24, 20], [49], [7])]
    assert "49 traps: 3." in note(survey, ReadingNote.PORTAL_EFFORT)
    assert "none of these plots" in " ".join(survey_of(captures, effort.assign(plot=3)).unused)


def test_a_neon_plot_spelt_in_two_cases_keeps_its_effort(tmp_path):
    caught = neon_night("2021-05-01", "5 - capture")[:1].assign(tagID="a")
    second = neon_night("2021-06-01", letters="ABC").assign(plotID="p")
    table = pd.concat([caught, neon_night("2021-05-01")[1:], second])
    assert open_traps(read_twice(tmp_path, table)) == [[100], [30]]
