"""Text files as people save them: any common encoding, any line end."""

import codecs
from contextlib import suppress
from pathlib import Path

from abm.errors import InputError

LARGEST_FILE = 500_000_000
"""Bytes. A million rows of the widest capture table take about 400 MB."""

# The mark of UTF-32 begins with that of UTF-16, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_AS_WINDOWS = "hantasim-windows-1252"


def read_text(path: Path) -> str:
    """Read a file in UTF-8, UTF-16 or Windows-1252, with every line end made a newline."""
    return decode(read_bytes(path), source=str(path))


def read_bytes(path: Path) -> bytes:
    """Read a whole file, or say why that cannot be done."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        check_size(path.stat().st_size, source=str(path))
        with path.open("rb") as stream:
            content = stream.read(LARGEST_FILE + 1)  # A pipe does not tell its size.
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    check_size(len(content), source=str(path))
    return content


def check_size(size: int, *, source: str) -> None:
    """Refuse an input of more than `LARGEST_FILE` bytes."""
    if size > LARGEST_FILE:
        raise InputError(
            f"{source} holds {size / 1e6:,.0f} MB, and the limit is {LARGEST_FILE / 1e6:,.0f} MB. "
            "Split it, or remove what is not needed."
        )


def decode(content: bytes, *, source: str) -> str:
    """Decode the content of a text file, and make every line end a newline."""
    encoding = _encoding(content)
    with suppress(UnicodeDecodeError):
        text = content.decode(encoding, _AS_WINDOWS if encoding == "utf-8" else "strict")
        if "\0" not in text:
            return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{source} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def _encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows itself by the zero in every other byte of Latin text.
    start = content[:400]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > 0.4 * len(start):
            return encoding
    return "utf-8"


def _read_as_windows(error: UnicodeError) -> tuple[str, int]:
    """Take bytes that are not UTF-8 for Windows-1252. A file edited on two systems has both."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252"), error.end


codecs.register_error(_AS_WINDOWS, _read_as_windows)
