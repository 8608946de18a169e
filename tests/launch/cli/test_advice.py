"""What the commands tell a new user is true, and leads somewhere."""

import re
from pathlib import Path

import numpy as np
import pytest
from following import run_command
from support import GAINS, cli, document, write


def test_check_marks_its_verdict_and_keeps_the_slater_powers_for_details():
    feasible = cli("check", write()).output
    assert feasible.startswith("== [OK] FEASIBLE == scenario, 3 links, 1 channel ==")
    assert re.search(r"^Next +sinrlab solve scenario.toml$", feasible, re.M)
    assert "powers in dBm" in cli("check", "scenario.toml", "--details").output
    infeasible = cli("check", "scenario.toml", "--set", "links.3.sinr_min=60 dB", status=3)
    assert infeasible.output.startswith("== [FAILED] INFEASIBLE ==")
    assert "Next" not in infeasible.output
    assert "link 3 sinr_min by" in infeasible.stderr


def test_a_short_run_under_faults_says_that_it_was_short():
    text = cli(*run_command(write(), "--fault", "drop:price:probability=0.5", "--slots", 8)).output
    assert "no, not in 8 slots; under faults the weighted average is judged" in text


@pytest.mark.parametrize("length", [*range(38, 54), 200])
def test_a_long_folder_never_overflows_the_screen(length):
    folder = Path("x" * length, "a b")
    lines = cli(*run_command(write(), "--slots", 2, "--no-optimum", "--out", folder)).screen
    assert max(map(len, lines.splitlines())) <= 80
    assert len(lines.splitlines()) <= 23


def test_after_a_crash_the_next_command_does_not_solve_the_earlier_network():
    gains = np.full((3, 3), 1e-3) + np.eye(3)
    gains[0, 1] = gains[1, 0] = 2
    defaults = {"noise": "0.001 mW", "p_max": "1 mW", "utility": "rate"}
    channel = {"gains": gains.tolist(), "rows": "transmitter"}
    name = write(document([{}] * 3, channel=channel, defaults=defaults))
    crash = "crash:link:links=[3],slots=[20]"
    text = cli(*run_command(name, "--method", "wmmse", "--fault", crash, "--slots", 100)).output
    assert "NOT OPTIMAL" in text
    assert re.search(r"^Next +sinrlab report", text, re.M)


def test_a_resumed_run_does_not_describe_the_folders_copy_of_the_gains():
    np.savetxt("mine.csv", GAINS)
    name = write(document(channel={"gains": "mine.csv", "rows": "receiver"}))
    assert "Read mine.csv" in cli(*run_command(name, "--slots", 2, "--out", "run")).output
    assert "Read " not in cli("resume", "run", "--slots", 3).output


@pytest.mark.parametrize("name", ["gains.csv", "gains.npy"])
@pytest.mark.parametrize("command", ["check", "solve", "run"])
def test_a_file_of_gains_is_not_taken_for_a_scenario(command, name):
    np.save("gains.npy", GAINS)
    np.savetxt("gains.csv", GAINS, delimiter=",")
    assert "is a data file, not a scenario" in cli(command, name, status=2).stderr


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (["--method", "my.py:half"], "method=my_function"),
        (["--set", "probability=0.5"], "faults.1.probability"),
        (["--set", "std=1"], "faults.1.std"),
        (["--set", "step=1"], "belongs in [algorithm]"),
    ],
)
def test_a_likely_guess_is_answered_with_the_right_way(flags, advice):
    assert advice in cli("run", write(), *flags, status=2).stderr


@pytest.mark.long
def test_the_details_of_a_comparison_have_titles_and_do_not_suggest_themselves():
    flags = "--slots", 20, "--seeds", 1, "--workers", 1, "--figures", "none", "--out", "study"
    vary = "--vary", "defaults.p_max=1 W,2 W"
    short = cli("compare", write(), "--methods", "augmented,full-power", *vary, *flags).output
    assert "on average over the points" in short
    details = cli("details", "study").output
    assert "Next" not in details
    assert "Differences from augmented" in details
    assert "6000" in details
    assert "e+03" not in details
