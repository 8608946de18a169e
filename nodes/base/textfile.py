"""Bytes to text, for every text file that a user brings."""

import codecs
from pathlib import Path

from .errors import InputError
from .notices import Notice

MOST_TEXT_BYTES = 512 * 2**20

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPACES_AND_DASHES = {
    **dict.fromkeys((0xA0, 0x2009, 0x202F), " "),
    **dict.fromkeys((0x200B, 0xFEFF), ""),
    **dict.fromkeys((0x2010, 0x2011, 0x2012, 0x2013, 0x2212), "-"),
}


def tidy(text: str) -> str:
    """Replace typographic spaces and minus signs by plain ones, and trim."""
    return text.strip() if text.isascii() else text.translate(_SPACES_AND_DASHES).strip()


def check_file(path: Path, most_bytes: int) -> None:
    try:
        size = path.stat().st_size
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', error)}") from None
    if not path.is_file():
        raise InputError(f"{path}: not a regular file")
    if size > most_bytes:
        raise InputError(f"{path}: {size:,} bytes are past the limit of {most_bytes:,} for this kind of file")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def read_text(path: Path, notes: list[Notice]) -> str:
    """The text, with "\\n" line ends. A guess at the code page is added to `notes`."""
    check_file(path, MOST_TEXT_BYTES)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if not encoding.startswith("utf-8"):
            raise InputError(f"{path}: damaged {encoding.upper()} text") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        advice = "if a name looks wrong, save it as UTF-8"
        notes.append(Notice("code_page", f"{path} is not UTF-8 and was read as Windows-1252; {advice}"))
    if "\0" in text:
        raise InputError(f"{path}: not a text file (a spreadsheet must be saved as CSV)")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
