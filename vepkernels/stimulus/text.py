"""The one place where a user's text file is decoded."""

import codecs
import os
import re
from collections.abc import Iterator
from pathlib import Path

import charset_normalizer

from ..core.errors import InputError, logger, suggestion, warn

MAX_BYTES = 1_000_000_000

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE = 65_536
_MOST_CONTROLS = 0.005  # a share of the characters; random bytes have 0.1


def checked_file(path: str | os.PathLike[str]) -> Path:
    """Return the path of a file that exists, can be opened, and is neither empty nor huge."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of one file, not a {type(path).__name__}.")
    path = Path(path).expanduser()
    if not path.exists():
        beside = [file.name for file in path.parent.glob("*") if file.suffix == path.suffix]
        hint = suggestion(path.name, beside) if beside else "Check the path."
        raise FileNotFoundError(f"There is no file {path}. {hint}")
    if not path.is_file():
        raise InputError(f"{path} is not a file. If it is a folder, name a file in it.")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} cannot be opened. Check its permissions.")
    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{path} is empty. Check that it was saved or copied whole.")
    if size > MAX_BYTES:
        raise InputError(
            f"{path} holds {size / 1e6:,.0f} MB, over the limit of {MAX_BYTES / 1e6:,.0f} MB. "
            "Check that it is the right file, or split it by run."
        )
    return path


def read_text(path: str | os.PathLike[str]) -> str:
    """Return a file's text, whatever its encoding, with every line end made a line feed."""
    path = checked_file(path)
    data = path.read_bytes()
    encoding = _marked_encoding(data)
    try:
        # One stray byte in UTF-8 spoils one letter; in UTF-16 it shifts all that follow.
        errors = "replace" if encoding == "utf-8" else "strict"
        text = data.decode(encoding, errors) if encoding else _decode_unmarked(data, path)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} is not valid {error.encoding} text at byte {error.start}. It may be cut "
            "short or not a text file. Copy it again, or save it as UTF-8."
        ) from None
    return _tidied(text, path)


def read_pieces(path: Path, size: int) -> Iterator[str]:
    """Yield the text of a file of any length, in whole lines of about ``size`` characters.

    The encoding is judged from its start, which is enough for a table of numbers.
    """
    with path.open("rb") as file:
        start = file.read(_SAMPLE)
    encoding = _marked_encoding(start)
    if encoding is None:
        try:
            codecs.getincrementaldecoder("utf-8")().decode(start)
        except UnicodeDecodeError:
            encoding = _code_page(start)
    # Ending lines at line feeds alone never parts one from its carriage return.
    has_feeds = b"\n" in start
    newline = "\n" if has_feeds else "\r"
    with path.open(encoding=encoding or "utf-8", errors="replace", newline=newline) as file:
        while text := file.read(size):
            yield _tidied(text + file.readline(size), path)


def _tidied(text: str, path: Path) -> str:
    if text.endswith("\0") and (written := text.rstrip("\0")).endswith(("\n", "\r")):
        warn(f"{path} ends in zero bytes, as after a crash. Check that it has all of its rows.")
        text = written
    # A logged key can be a control character, but no text has many.
    n_controls = len(_CONTROL.findall(text, 0, _SAMPLE))
    if n_controls > _MOST_CONTROLS * min(len(text), _SAMPLE) or "\0" in text:
        raise InputError(
            f"{path} is not a text file, or is damaged. Check that it is the right file."
        )
    if "\r" in text:
        # Python's csv module writes CR CR LF on Windows unless it is told not to.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero byte of each digit, letter and separator.
    even, odd = data[:_SAMPLE:2], data[1:_SAMPLE:2]
    for zeros, others, encoding in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None


def _decode_unmarked(data: bytes, path: Path) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        encoding = _code_page(data)
        logger.info(f"{path} is not UTF-8; reading it as {encoding}.")
        return data.decode(encoding, errors="replace")


def _code_page(data: bytes) -> str:
    """Guess a code page. Only letters outside ASCII depend on the guess, never a number."""
    words = b" ".join(re.findall(rb"[A-Za-z\x80-\xff]+", data[:_SAMPLE]))
    # A few accents are too little for a detector, and Western Windows is by far the likeliest.
    if not re.search(rb"[\x80-\xff]{3}", words):
        return "cp1252"
    pages = ["cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
    guesses = charset_normalizer.from_bytes(words, cp_isolation=pages)
    # On a few words the detector favours East Asian pages, so ties go by the order above.
    faults = {
        page: (not str(guess).replace(" ", "").isalpha(), guess.chaos, -guess.coherence)
        for guess in guesses
        for page in guess.could_be_from_charset
    }
    return min(filter(faults.__contains__, pages), key=faults.__getitem__, default="cp1252")
