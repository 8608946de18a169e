"""Reading a user's text file, whatever its compression, encoding and line ends."""

import codecs
import io
from importlib import import_module
from pathlib import Path

from ..base.errors import InputError
from ..base.notices import Notice

MOST_TEXT_BYTES = 512 * 2**20
# A compressed file may always unpack to this size, and beyond that by at most this factor.
_ALWAYS_UNPACKED_BYTES = 16 * 2**20
_MOST_COMPRESSION = 100
# The first bytes of each format, and the module that reads it.
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\0": "lzma"}

# UTF-32's mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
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
    """The path that a name means in a file of this folder. It may start with `~`."""
    try:
        return folder / Path(name).expanduser()
    except (RuntimeError, ValueError):  # A name such as "~old.csv" belongs to no user.
        return folder / name


def most_unpacked(packed_bytes: int) -> int:
    """The most bytes that a compressed file may unpack to. Parsing takes many times as much."""
    return min(MOST_TEXT_BYTES, max(_ALWAYS_UNPACKED_BYTES, _MOST_COMPRESSION * packed_bytes))


def unpacking_refusal(packed_bytes: int, advice: str) -> str:
    """The error message for a file that unpacks to more than `most_unpacked`."""
    limit = most_unpacked(packed_bytes)
    return f"its {packed_bytes:,} bytes unpack to more than the limit of {limit:,}; {advice}"


def _unpacked(path: Path, data: bytes) -> bytes:
    """The file's bytes, decompressed if they are compressed."""
    module = next((name for start, name in _COMPRESSIONS.items() if data.startswith(start)), None)
    if module is None:
        return data
    try:
        with import_module(module).open(io.BytesIO(data)) as file:
            # Seeking measures the text without keeping it.
            file.seek(most_unpacked(len(data)))
            if not file.read(1):
                file.seek(0)
                return file.read()
    except Exception as error:  # Each library has errors of its own.
        raise InputError(f"{path}: damaged {module} data ({error})") from None
    refusal = unpacking_refusal(len(data), "unpack it yourself if that is right")
    raise InputError(f"{path}: {refusal}")


def check_file(path: Path, most_bytes: int) -> None:
    """Raise an InputError unless the path is a regular file of at most this size."""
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


def _guess_encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark shows as a zero in every other byte.
    head = data[:4096]
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) // 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8"


def read_text(path: Path, notes: list[Notice]) -> str:
    """The text, unpacked and with "\\n" line ends. A guess at the code page is added to `notes`."""
    check_file(path, MOST_TEXT_BYTES)
    try:
        data = _unpacked(path, path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    encoding = _guess_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if not encoding.startswith("utf-8"):
            raise InputError(f"{path}: damaged {encoding.upper()} text") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        guess = f"{path} is not UTF-8 and was read as Windows-1252"
        notes.append(Notice("code_page", f"{guess}; if a name looks wrong, save it as UTF-8"))
    if "\0" in text:
        raise InputError(f"{path}: not a text file or another format that is read here")
    # Some DOS programs end a file with Ctrl-Z.
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
