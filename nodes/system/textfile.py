"""Bytes to text, for every text file that a user brings."""

import codecs
import io
from importlib import import_module
from pathlib import Path

from ..base.errors import InputError
from ..base.notices import Notice

MOST_TEXT_BYTES = 512 * 2**20
_PACKERS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\0": "lzma"}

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


def path_from(folder: Path, name: str) -> Path:
    try:
        return folder / Path(name).expanduser()
    except (RuntimeError, ValueError):  # A name such as "~old.csv" belongs to no user.
        return folder / name


def most_unpacked(packed_bytes: int) -> int:
    """Text takes many times its size to parse, so a small file may not unpack to a huge one."""
    return min(MOST_TEXT_BYTES, max(16 * 2**20, 100 * packed_bytes))


def unpacking_refusal(packed_bytes: int, advice: str) -> str:
    return f"its {packed_bytes:,} bytes unpack to more than the limit of {most_unpacked(packed_bytes):,}; {advice}"


def _unpacked(path: Path, data: bytes) -> bytes:
    packer = next((name for start, name in _PACKERS.items() if data.startswith(start)), None)
    if packer is None:
        return data
    try:
        with import_module(packer).open(io.BytesIO(data)) as file:
            # Seeking measures the text without keeping it.
            file.seek(most_unpacked(len(data)))
            if not file.read(1):
                file.seek(0)
                return file.read()
    except Exception as error:  # Each library has errors of its own.
        raise InputError(f"{path}: damaged {packer} data ({error})") from None
    raise InputError(
        f"{path}: {unpacking_refusal(len(data), 'unpack it yourself if that is right')}"
    )


def check_file(path: Path, most_bytes: int) -> None:
    try:
        size = path.stat().st_size
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', error)}") from None
    if not path.is_file():
        raise InputError(f"{path}: not a regular file")
    if size > most_bytes:
        raise InputError(
            f"{path}: {size:,} bytes are past the limit of {most_bytes:,} for this kind of file"
        )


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
    """The text, unpacked and with "\\n" line ends. A guess at the code page is added to `notes`."""
    check_file(path, MOST_TEXT_BYTES)
    try:
        data = _unpacked(path, path.read_bytes())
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
        notes.append(
            Notice("code_page", f"{path} is not UTF-8 and was read as Windows-1252; {advice}")
        )
    if "\0" in text:
        raise InputError(f"{path}: not a text file or another format that is read here")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
