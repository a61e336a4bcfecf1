"""Read Excel workbooks as the rows of text that their sheets display."""

import datetime
import io
import warnings
import zipfile
from typing import Any

from abm.errors import InputError
from abm.files.delimited import Row
from abm.files.text import check_size

_ZIP_SIGNATURE = b"PK\x03\x04"


def is_workbook(content: bytes) -> bool:
    """Return whether a file's content starts with the ZIP signature, as an .xlsx workbook does."""
    return content.startswith(_ZIP_SIGNATURE)


def read_sheets(content: bytes, *, source: str) -> list[tuple[str, bool, list[Row]]]:
    """Return each sheet's name, whether it is hidden, and its rows, with formulas as computed."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_size(unpacked, source=f"{source}, unpacked,")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions, not the data.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return [
                (sheet.title, sheet.sheet_state != "visible", _sheet_rows(sheet))
                for sheet in book.worksheets
            ]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook can fail in any of a dozen ways.
        raise InputError(
            f"{source} cannot be read as an Excel workbook: it is damaged, locked, an archive "
            "or in another format. Save the table as .xlsx or as CSV."
        ) from error


def _sheet_rows(sheet: Any) -> list[Row]:
    """Return the row number and the cell texts of every row in an openpyxl sheet."""
    sheet.reset_dimensions()  # Some programs record a size that cuts the table short.
    return list(enumerate(([_cell_text(cell) for cell in row] for row in sheet.iter_rows()), 1))


def _cell_text(cell: Any) -> str:
    """Return a workbook cell as text, with dates in ISO form and any leading zeros kept."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ", timespec="seconds").removesuffix(" 00:00:00")
    if type(value) in (int, float) and float(value).is_integer():
        # The tag 007 is often the number 7 in the format "000".
        padded = set(cell.number_format or "") == {"0"}
        return str(int(value)).zfill(len(cell.number_format) if padded else 0)
    return str(value)
