"""Text, commands and tables fit 80 columns, and lose nothing by it."""

import random
import subprocess

import pytest
from support import cli, unwrapped

from sinrlab.launch.cli import main
from sinrlab.launch.cli.columns import table_lines
from sinrlab.launch.cli.wrapping import command_lines, text_width, wrapped
from sinrlab.launch.present.tables import Table


def test_a_paragraph_fits_and_keeps_every_word():
    rng = random.Random(0)
    for _ in range(50):
        words = ["".join(rng.choices("ab/-=.網", k=rng.randint(1, 120))) for _ in range(4)]
        lines = wrapped(" ".join(words))
        assert max(map(text_width, lines)) <= 80
        assert unwrapped("\n".join(lines)).split() == words


@pytest.mark.parametrize("word", ["a/" * 90, "it's $HOME " * 20, "網" * 70, "'" * 60, "x" * 58])
def test_a_shell_reads_a_wrapped_command_as_its_words(word):
    words = ["--set", word, "b", "--slots", "5", word]
    lines = command_lines(["printf", r"%s\n", *words], " " * 13)
    assert max(map(text_width, lines)) <= 80
    assert subprocess.check_output(["sh", "-c", "\n".join(lines)], text=True).splitlines() == words


def test_a_wide_table_goes_on_below_with_every_number():
    numbers = [f"{1000 + column}.123456 +- 0.5" for column in range(14)]
    heading = ["Name", *(f"A long heading number {column}" for column in range(14))]
    lines = table_lines(Table("", heading, [["n" * 150, *numbers]]))
    assert max(map(len, lines)) <= 80
    assert all("\n".join(lines).count(number) == 1 for number in numbers)


def test_help_catalogues_and_errors_fit():
    screens = [cli(name, "--help") for name in main.commands]
    screens += [cli(name) for name in ("--help", "methods", "faults", "examples")]
    screens.append(cli("check", "channels"))
    screens.append(cli("check", "folder/" * 30 + "gone.toml", status=2))
    screens.append(cli("run", "paper", "--engine", "steam" * 20, status=2))
    assert max(len(line) for printed in screens for line in printed.screen.splitlines()) <= 80


def test_a_heading_is_folded_only_between_words_or_the_parts_of_a_key():
    heading = ["defaults.interference_max", *["Slots to converge"] * 6]
    lines = table_lines(Table("", heading, [["1 mW", *["12 +- 2"] * 6]]))
    words = {word for line in lines[:2] for word in line.split()}
    assert words == {"defaults.", "interference_max", "Slots", "to", "converge"}
