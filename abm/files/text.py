"""Read files in any common text encoding, and print text where the encoding lacks a character."""

import codecs
import os
import unicodedata
from contextlib import suppress
from pathlib import Path

from abm.errors import InputError

LARGEST_FILE = 500_000_000
"""In bytes. A million rows of the widest capture table take about 400 MB."""

# UTF-32's byte order mark begins with UTF-16's, so UTF-32 is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_AS_WINDOWS = "hantasim-windows-1252"

SPELL_IN_ASCII = "hantasim-spelled"  # an `errors` handler for streams, such as Windows pipes
_ASCII_SYMBOLS = dict(zip("×·−–—’≈", "x*---'~", strict=True))
_ASCII_SYMBOLS |= {"→": "->", "±": "+/-", "≤": "<=", "≥": ">=", "√": "sqrt", "∞": "inf"}

BACKSLASH_HINT = (
    "In double quotes, a backslash starts an escape such as \\n. Write a Windows path with forward "
    'slashes, as "C:/data/map.tif".'
)
_ESCAPES = str.maketrans({"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"})


def read_text(path: Path) -> str:
    """Read a file in UTF-8, UTF-16 or Windows-1252, with every line end made a newline."""
    return decode(read_bytes(path), source=str(path))


def read_bytes(path: Path) -> bytes:
    """Read a whole file, or raise an `InputError` that explains why it cannot be read."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        check_size(path.stat().st_size, source=str(path))
        with path.open("rb") as stream:
            content = stream.read(LARGEST_FILE + 1)  # A pipe's size is not known in advance.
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
    encoding = _detect_encoding(content)
    with suppress(UnicodeDecodeError):
        text = content.decode(encoding, _AS_WINDOWS if encoding == "utf-8" else "strict")
        if "\0" not in text:
            return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{source} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def _detect_encoding(content: bytes) -> str:
    """Detect UTF-16 or UTF-32 from a byte order mark or from zero bytes. Otherwise assume UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # In UTF-16 without a byte order mark, every other byte of Latin text is zero.
    start = content[:400]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > 0.4 * len(start):
            return encoding
    return "utf-8"


def _read_as_windows(error: UnicodeError) -> tuple[str, int]:
    """Decode bytes that are not UTF-8 as Windows-1252. A file edited on two systems has both."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252"), error.end


def _spell_in_ascii(error: UnicodeError) -> tuple[str, int]:
    """Spell a character that a stream cannot encode: "sigma" for σ, "e" for é, or an escape."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    name, plain = unicodedata.name(character, ""), unicodedata.normalize("NFKD", character)
    plain = "".join(part for part in plain if not unicodedata.combining(part))
    if character in _ASCII_SYMBOLS:
        plain = _ASCII_SYMBOLS[character]
    elif name.startswith("SUPERSCRIPT"):
        plain = "^" + _ASCII_SYMBOLS.get(plain, plain)
    elif name.startswith("GREEK") and name.split()[-2] == "LETTER":
        plain = name.split()[-1].lower().replace("lamda", "lambda")
    elif not plain.isascii():
        plain = character.encode("ascii", "backslashreplace").decode()
    return plain, error.start + 1


codecs.register_error(_AS_WINDOWS, _read_as_windows)
codecs.register_error(SPELL_IN_ASCII, _spell_in_ascii)


def path_exists(path: str | Path) -> bool:
    """Return whether a path exists, treating an invalid or inaccessible path as missing."""
    try:
        return Path(path).exists()
    except OSError:
        return False


def check_backslashes(path: Path) -> None:
    """Raise an error with a hint if a missing file's path was written with Windows backslashes."""
    typed = str(path).translate(_ESCAPES)
    if (typed != str(path) or (os.sep != "\\" and "\\" in typed)) and not path_exists(path):
        hint = BACKSLASH_HINT if typed != str(path) else "Write the path with /, as data/map.tif."
        raise InputError(f"{typed}: no such file. {hint}")
