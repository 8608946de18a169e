"""Fitting text and shell commands into the width of a terminal.

Prose goes on in an indented line. A word that is longer than a line, such as a path, is cut with a
backslash and goes on without an indent, so that a shell joins it again when it is pasted.
"""

import re
import shlex
import sys
import unicodedata
from collections.abc import Sequence

from ..present.text import printable

WIDTH = 80
ELLIPSIS = "..."
_INDENT = "  "
# A short command, or a series of flags, is easier to copy from one line.
_FLAG = r"--(?:set|slots) (?:'[^']*'\S*|\S+)"
_PHRASE = re.compile(rf"sinrlab (?:run|resume) \S+|{_FLAG}(?: {_FLAG})*|\S+")
_CONTINUED = " \\"


def visible(text: object) -> str:
    """The text with escapes for control characters, and for those that the terminal lacks."""
    shown = printable(text)
    for stream in (sys.stdout, sys.stderr):
        # A progress bar replaces both streams by proxies.
        encoding = getattr(stream, "rich_proxied_file", stream).encoding or "ascii"
        shown = shown.encode(encoding, "backslashreplace").decode(encoding)
    return shown


def text_width(text: str) -> int:
    """The columns that the text takes. A Chinese or Japanese character takes two."""
    if text.isascii():
        return len(text)
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in text)


def _start_of(text: str, width: int) -> str:
    """The longest start of the text that fits this width."""
    start = text[: max(width, 0)]
    while start and text_width(start) > width:
        start = start[:-1]
    return start


def elided(text: str, width: int) -> str:
    """The text, without its middle if it is too wide. Names often differ only at their ends."""
    text = visible(text)
    if text_width(text) <= width:
        return text
    room = width - len(ELLIPSIS)
    start = _start_of(text, room // 2)
    end = _start_of(text[::-1], room - text_width(start))[::-1]
    return start + ELLIPSIS + end


def _words(text: str, width: int) -> list[str]:
    """The words of the text. A phrase that should stay together counts as one, if it fits."""
    words: list[str] = []
    for phrase in _PHRASE.findall(text):
        words += [phrase] if text_width(phrase) <= width else phrase.split()
    return words


def wrapped(text: object, label: str = "", indent: str = _INDENT) -> list[str]:
    """The lines of a paragraph. The first starts with `label`, and the others with `indent`."""
    room = WIDTH - len(indent)
    lines: list[str] = []
    line = label
    space = ""
    for word in _words(visible(text), room):
        if text_width(line + space + word) <= WIDTH:
            line += space + word
        elif space and (text_width(word) <= room or text_width(line) > WIDTH // 2):
            lines.append(line)
            line = indent + word
        else:
            line += space + word
        while text_width(line) > WIDTH:
            start = _start_of(line, WIDTH - 1)
            lines.append(f"{start}\\")
            line = line.removeprefix(start)
        space = " "
    return [*lines, line]


def shortened(lines: list[str], most: int, ending: str = ELLIPSIS) -> list[str]:
    """At most so many of a paragraph's lines. If any are left out, the last has this `ending`."""
    if len(lines) <= most:
        return lines
    last = lines[most - 1]
    room = WIDTH - len(ending) - 1
    if text_width(last) > room:
        last = _start_of(last, room)
        # Half of a number would be misread.
        last = last.rpartition(" ")[0].rstrip() or last
    return [*lines[: most - 1], f"{last} {ending}"]


def cut_to(lines: list[str], most: int) -> list[str]:
    """A shortened paragraph that says where the rest is."""
    return shortened(lines, most, f"{ELLIPSIS} (--details has the rest)")


def _arguments(words: Sequence[str]) -> list[list[str]]:
    """The words of a command in groups, so that a flag stays with its value."""
    groups: list[list[str]] = []
    for word in words:
        if groups and groups[-1][-1].startswith("--") and not word.startswith("--"):
            groups[-1].append(word)
        else:
            groups.append([word])
    return groups


def command_lines(words: Sequence[str], label: str) -> list[str]:
    """A command after a label, quoted and continued so that it can be pasted into a shell."""
    words = [visible(word) for word in words]
    if text_width(label + shlex.join(words)) <= WIDTH:
        return [label + shlex.join(words)]
    indent = " " * len(label)
    width = WIDTH - len(_CONTINUED)
    lines: list[str] = []
    line = label
    space = ""
    for group in _arguments(words):
        fits_here = text_width(line + space + shlex.join(group)) <= width
        fits_below = text_width(indent + shlex.join(group)) <= width
        if space and not fits_here and (fits_below or text_width(line) > WIDTH // 2):
            lines.append(line + _CONTINUED)
            line = indent
            space = ""
        for word in group:
            line += space
            while text_width(line + shlex.quote(word)) > width:
                # Each piece has its own quotes, since inside quotes a backslash continues nothing.
                piece = _quotable_start(word, width - text_width(line))
                lines.append(line + (shlex.quote(piece) if piece else "") + "\\")
                line = ""
                word = word.removeprefix(piece)
            line += shlex.quote(word)
            space = " "
    return [*lines, line]


def _quotable_start(word: str, width: int) -> str:
    """The longest start of the word that fits this width once it is quoted."""
    start = _start_of(word, width)
    while start and text_width(shlex.quote(start)) > width:
        start = start[:-1]
    return start
