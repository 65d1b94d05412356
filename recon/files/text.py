"""Decode text files in common encodings, and escape users' text for a terminal."""

import codecs
import logging
import re
import unicodedata
from pathlib import Path

from recon.core.errors import InputError
from recon.files.inputs import MAXIMUM_TEXT_BYTES, check_count, first_bytes, reading

# The UTF-32 marks come first, because one of them starts like a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DIRECTION_OVERRIDES = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
# Western words do not run to three accented letters in a row, nor hold a pair that is one UTF-8 letter.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]")
_log = logging.getLogger(__name__)


def read_text(path: Path) -> str:
    """Read a text file and normalise its line ends.

    Text that has no byte-order mark and is not UTF-8 or UTF-16 is read as Windows-1252.
    """
    path = Path(path)
    first_bytes(path)
    with reading(path):
        check_count(path, "bytes of text", path.stat().st_size, MAXIMUM_TEXT_BYTES)
        content = path.read_bytes()
    encoding = _announced_encoding(content)
    try:
        text = content.decode(encoding) if encoding else decode(content)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} starts as {error.encoding} text but is cut short or damaged at byte {error.start}. "
            "Save it again as UTF-8."
        ) from error
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save or export it as plain text (UTF-8).")
    if not encoding and (doubt := _NOT_WESTERN.search(content)) and text.encode() != content:
        _log.warning(
            "%s is not UTF-8, and line %d does not look like Windows-1252, as which it is read. If its "
            "letters matter, save it as UTF-8.",
            printable(str(path)),
            content.count(b"\n", 0, doubt.start()) + 1,
        )
    # Old instruments end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def decode(content: bytes) -> str:
    """Decode bytes as UTF-8, falling back to Windows-1252."""
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def _announced_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark: nearly every second byte of Latin text is zero.
    even, odd = content[0:2048:2], content[1:2048:2]
    for letters, zeros, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return encoding
    return None


def printable(text: str) -> str:
    """Escape control characters and direction overrides for a terminal. Line ends and tabs stay."""
    return "".join(
        ascii(character)[1:-1]
        if character in _DIRECTION_OVERRIDES
        or (unicodedata.category(character) in ("Cc", "Cs") and character not in "\n\t")
        else character
        for character in text.replace("\r\n", "\n")
    )
