"""Runs the code of the manual's pages, and compares or rewrites the output that they show.

A page's blocks run in order, in one new folder:

    sh       each `sinrlab` command; at a small size, unless its output is shown
    python   as a script of its own
    toml     is written to a file, if its first line is `# file: NAME`
    bash     needs other machines or much time, so its flags are only parsed
    output   is what the block before it prints

To rewrite the output: python tests/helpers/manual.py PAGE...
"""

import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from support import ROOT, SINRLAB, cli

from sinrlab.launch.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SMALL = {
    "run": ["--slots", 20],
    "resume": ["--slots", 30],
    "sweep": ["--slots", 10, "--seeds", 2, "--workers", 1, "--figures", "none"],
    "compare": ["--slots", 10, "--networks", 2, "--workers", 1, "--figures", "none"],
    "reproduce": ["--engine", "inline"],
}
SHOW_WARNINGS = """
import warnings, sinrlab
warnings.simplefilter("error")
warnings.simplefilter("default", sinrlab.SinrlabWarning)
warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
"""
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"[-+]?\d[\d,]*\.?\d*(?:e[-+]?\d+)?")
# These differ between runs or machines: digests, the names of new folders, and speeds.
UNSTEADY = re.compile(r"\b[0-9a-f]{12,}\b|logs/\S+|[\d,.]+ (?:slots|trials)(?:/s| a second)")


class Output(NamedTuple):
    """What a page shows at `span` of its text, and what was really printed."""

    span: tuple[int, int]
    shown: str
    printed: str

    def agrees(self):
        """The words must be the same, and the numbers to about the digits that are shown."""
        shown, printed = (UNSTEADY.sub("", text) for text in (self.shown, self.printed))
        if NUMBER.sub("", shown).split() != NUMBER.sub("", printed).split():
            return False
        numbers = [
            [float(number.replace(",", "")) for number in NUMBER.findall(text)]
            for text in (shown, printed)
        ]
        pairs = zip(*numbers, strict=False)
        is_close = all(math.isclose(*pair, rel_tol=0.02, abs_tol=0.011) for pair in pairs)
        return is_close and len(numbers[0]) == len(numbers[1])


def commands(block):
    lines = [shlex.split(line, comments=True) for line in block.replace("\\\n", " ").splitlines()]
    return [words[words.index("sinrlab") + 1 :] for words in lines if "sinrlab" in words[:-1]]


def printed_by(*command):
    environment = os.environ | {"COLUMNS": "80", "PYTHONUNBUFFERED": "1"}
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    done = subprocess.run(command, env=environment, text=True, timeout=280, **streams)
    # Status 3 is that of an infeasible scenario, which a page may show on purpose.
    assert done.returncode in (0, 3), f"{command}\n{done.stdout}"
    return done.stdout.replace(f"{Path.cwd()}/", "")


def run_block(language, block, shows_output):
    if language == "python":
        return printed_by(sys.executable, "-c", SHOW_WARNINGS + block)
    if language == "sh" and shows_output:
        return "".join(printed_by(SINRLAB, *words) for words in commands(block))
    if language == "sh":
        for name, *arguments in commands(block):
            cli(name, *arguments, *SMALL.get(name, ()))
    elif language == "bash":
        for name, *arguments in commands(block):
            main.commands[name].make_context(name, arguments)
    elif language == "toml" and (named := re.match(r"# file: (\S+)", block)):
        Path(named[1]).write_text(block)
    return None


def run_page(page):
    """Run a page in the working folder, which gets a copy of the manual's examples."""
    shutil.copytree(ROOT / "docs/examples", "docs/examples")
    blocks = list(BLOCK.finditer(page.read_text()))
    outputs = []
    for block, following in zip(blocks, [*blocks[1:], None], strict=False):
        shows_output = following is not None and following[1] == "output"
        printed = run_block(block[1], block[2], shows_output)
        if shows_output:
            assert printed is not None, f"a {block[1]} block has no output"
            tidied = "".join(f"{line.rstrip()}\n" for line in printed.splitlines())
            outputs.append(Output(following.span(2), following[2], tidied))
    return outputs


def rewrite(page):
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        outputs = run_page(page)
        os.chdir(ROOT)
    text = page.read_text()
    for output in reversed(outputs):
        start, end = output.span
        if output.shown != output.printed and not (output.shown and is_only_unsteady(output)):
            text = text[:start] + output.printed + text[end:]
    page.write_text(text)


def is_only_unsteady(output):
    return UNSTEADY.sub("", output.shown) == UNSTEADY.sub("", output.printed)


if __name__ == "__main__":
    for path in [Path(name).absolute() for name in sys.argv[1:]]:
        rewrite(path)
