"""`run`, `solve`, `sweep` and `compare` answer on one screen, with a next command that works."""

import os
import pty
import re
import shlex
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from following import has_converged, result_of, run_command
from support import cli, cli_json, document, unwrapped, write

import sinrlab.launch as sinrlab
from sinrlab.coordinator.scenario.store import example_names
from sinrlab.launch.cli.answers.screen import Answer, Listing, Mark, print_answer
from sinrlab.launch.cli.display import Messages
from sinrlab.launch.present.tables import Table
from sinrlab.nodes.base.notices import Notice

SMALL_STUDY = "--seeds", 2, "--workers", 1, "--figures", "none"
LONG_PATH = Path("a folder with a long name", "x" * 70, "and-more")


def assert_fits(text):
    lines = text.splitlines()
    assert len(lines) <= 23, text
    assert max(map(len, lines)) <= 80, text


def answer(*words, status=0):
    """What a command prints, which must be one screen with a marked verdict."""
    printed = cli(*words, status=status)
    assert_fits(printed.screen)
    assert re.search(r"^== \[(OK|CHECK|FAILED)\] ", printed.screen, re.M)
    return printed.output


def fact(label, text):
    return re.search(rf"^{label} +(.*)", text, re.M)[1]


def next_command(text):
    program, *words = shlex.split(fact("Next", text))
    assert program == "sinrlab"
    return words


def crowded(links, channels):
    """A scenario with long names, protection, a change, faults and several warnings."""
    rng = np.random.default_rng(0)
    gains = rng.uniform(0, 0.1 / links, (channels, links, links)) + np.eye(links)
    LONG_PATH.mkdir(parents=True)
    np.save(LONG_PATH / f"{'gains' * 15}.npy", gains)
    scenario = {
        "name": "a very long name " * 5,
        "channels": channels,
        "channel": {"gains": f"{'gains' * 15}.npy", "rows": "transmitter"},
        "defaults": {"noise": "0.01 mW", "p_max": "1 mW"},
        "links": [{"name": f"{'station ' * 7}{link}"} for link in range(links)],
        "algorithm": {"slots": 8, "protect": True, "protect_outage": 0.01},
        "cluster": {"deadline": 3},
        "changes": [{"slot": 4, "links": [2], "active": False}],
        "faults": [
            {"kind": "drop", "on": "price", "probability": 0.3},
            {"kind": "gaussian", "on": "sinr", "std": 3, "mode": "db"},
            {"kind": "partition", "groups": [[1, 2]]},
        ],
    }
    scenario["links"][0]["interference_max"] = "0.04 mW"
    return write(scenario, str(LONG_PATH / "scenario of many words.toml"))


def test_the_demo_shows_that_the_weighted_average_beats_the_last_iterate():
    text = answer(*run_command("paper-errors", "--out", "run"))
    run = sinrlab.load("run").summary
    assert text.startswith("== [OK] OPTIMAL ON AVERAGE ==")
    assert "the weighted average beats the last iterate" in text
    gaps = re.search(r"Optimality gap, dB +(\S+) +(\S+)", text).groups()
    assert gaps == tuple(f"{abs(run[name]['gap_db']):.4f}" for name in ("last", "weighted"))
    rows = re.findall(r"^\d+ \w+ +(\S+) +(\S+) +(\S+)$", text, re.M)
    expected = np.transpose([run["weighted"][key] for key in ("power_dbm", "sinr_db", "rate")])
    np.testing.assert_allclose(np.array(rows, dtype=float), expected, atol=0.0051)
    assert fact("Digest", text) == run["digest"]
    assert fact("Folder", text).startswith("run ")


@pytest.mark.parametrize(
    ("flags", "command"),
    [
        (["--slots", 5], "resume"),
        (["--method", "gradient", "--set", "algorithm.step=0.001", "--slots", 30], "run"),
        pytest.param(["--method", "wmmse", "--slots", 30], "run", marks=pytest.mark.long),
        pytest.param(["--set", "algorithm.step=1e-4"], "run", marks=pytest.mark.long),
    ],
)
def test_the_next_command_converges(flags, command):
    text = answer(*run_command(write(), *flags, "--out", LONG_PATH))
    assert "[OK]" not in text
    words = next_command(text)
    assert words[0] == command
    assert has_converged(result_of(*words))


@pytest.mark.long
def test_the_next_command_cures_a_divergence():
    text = answer(*run_command("paper", "--set", "algorithm.step=50"), status=4)
    assert text.startswith("== [FAILED] DIVERGED ==")
    assert has_converged(result_of(*next_command(text)))


@pytest.mark.long
def test_the_next_command_keeps_the_faults():
    loss = "--fault", "drop:price:probability=0.2"
    text = answer(*run_command(write(), *loss, "--method", "gradient", "--slots", 20))
    assert [fault["kind"] for fault in result_of(*next_command(text))["faults"]] == ["drop"]


@pytest.mark.long
def test_an_infeasible_scenario_is_answered_and_can_be_forced():
    name = write(document([{"sinr_min": "40 dB"}] * 3))
    text = answer(*run_command(name, "--slots", 5), status=3)
    assert text.startswith("== [FAILED] INFEASIBLE ==")
    forced = answer(*next_command(text))
    assert "Relax the constraints" in cli(*next_command(forced), status=3).stderr
    assert next_command(answer("solve", name, status=3)) == ["check", name]


def test_the_worst_links_are_shown_and_the_details_have_all():
    cli("new", "new.toml", "--links", 30)
    text = answer(*run_command("new.toml", "--slots", 5, "--no-optimum", "--out", "run"))
    shown = [int(link) for link in re.findall(r"^(\d+) ", text, re.M)]
    by_rate = np.argsort(sinrlab.load("run").last.rate) + 1
    assert shown == sorted(by_rate[: len(shown)])
    assert f"the worst {len(shown)} of 30 links" in text

    shutil.move("run", "moved")
    trace = Path("moved/trace.bin").stat().st_mtime_ns
    details = cli("details", "moved").output
    assert len(set(re.findall(r"^(\d+) ", details, re.M))) == 30
    assert next_command(details)[:2] == ["resume", "moved"]
    assert Path("moved/trace.bin").stat().st_mtime_ns == trace


@pytest.mark.parametrize("earlier_lines", [0, 4, 12])
@pytest.mark.parametrize("error", [None, "it broke " * 200])
@pytest.mark.parametrize("count", [1, 3, 40])
def test_any_answer_fits_and_counts_the_warnings_that_it_hides(capsys, earlier_lines, error, count):
    messages = Messages(unlimited=False)
    for _ in range(earlier_lines):
        messages.say("A link rejoined.")
    remarks = [Notice("ignored_setting", "a remark " * 30)] * (count - 1)
    table = Table("A title " * 30, ["Link", "Rate"], [["name " * 30, "1.0"]] * 500)
    crowded_answer = Answer(
        Mark.OK,
        "converged",
        subject="name " * 40,
        facts=dict.fromkeys(["Converged", "Optimum", "Constraints"], "words " * 20),
        next_command=["sinrlab", "report", str(LONG_PATH)],
        listing=Listing(table, [(0,)] * 500, "{shown} of {total}"),
        read="Read a file. " * 40,
        places={"Digest": "0" * 64, "Folder": str(LONG_PATH)},
        error=error,
        warnings=[*remarks, Notice("scale_suspect", "the gains look like dB")],
    )
    print_answer(crowded_answer, details=False, messages=messages)
    out, err = capsys.readouterr()
    assert_fits(out + err)
    assert out.startswith("== [CHECK] CONVERGED ==")
    warnings = re.findall("^Warning: (.*)", unwrapped(err), re.M)
    if len(warnings) > 1 or count == 1:
        assert warnings[0] == "the gains look like dB"
    if count > 1:
        assert warnings[-1].startswith(f"of {count} warnings")
        left_out = re.search(r"(\d+) left out", warnings[-1])
        assert len(warnings) - 1 + (int(left_out[1]) if left_out else 0) == count


@pytest.mark.parametrize("links", [12, pytest.param(500, marks=pytest.mark.long)])
def test_a_crowded_run_and_its_resumption_fit(links):
    out = LONG_PATH / "out"
    text = answer(*run_command(crowded(links, 2), "--no-optimum", "--out", out))
    assert "--details has" in text
    answer("resume", out, "--slots", 10, "--no-optimum")
    details = cli("details", out).output
    assert all(warning in details for warning in sinrlab.load(out).summary["warnings"])


@pytest.mark.long
def test_a_crowded_optimum_sweep_and_comparison_fit():
    name = crowded(20, 2)
    assert "of 20 links" in answer("solve", name)
    levels = ",".join(str(level / 40) for level in range(1, 16))
    grid = "--vary", f"faults.1.probability={levels}", "--vary", "algorithm.protect_margin_db=1,2"
    study = *SMALL_STUDY, "--no-optimum", "--out", LONG_PATH
    assert "of 30 points" in answer("sweep", name, *grid, *study)
    methods = ",".join(f"augmented[step={step / 41}]" for step in range(1, 21))
    assert "of 20 methods" in answer("compare", name, "--methods", methods, *study)
    search = "--breaking-point", "faults.1.probability=0:0.9", "--criterion", "air"
    assert "reaking point" in fact("Result", answer("sweep", name, *search, *study))


@pytest.mark.long
def test_a_sweep_counts_its_trials_and_leads_to_the_worst():
    np.save("g.npy", np.eye(3) + np.random.default_rng(1).uniform(0, 0.05, (2, 3, 3)))
    channel = {"gains": "g.npy", "rows": "transmitter", "index": 0}
    grid = "--vary", "algorithm.slots=3,300", "--networks", 2, "--out", "study"
    text = answer("sweep", write(document(channel=channel)), *grid, *SMALL_STUDY)
    assert fact("Converged", text) == "4 of 8 trials"
    worst = max(sinrlab.load_sweep("study").column("last_excess_db"))
    assert result_of(*next_command(text))["last"]["excess_db"] == pytest.approx(worst)
    assert "Slot of" in cli("details", "study").output


@pytest.mark.long
def test_a_comparison_leads_with_its_conclusion():
    flags = "--methods", "augmented,full-power", "--slots", 100, "--out", "study"
    text = answer("compare", write(), *flags, *SMALL_STUDY)
    assert text.splitlines()[1].split(None, 1) == [
        "Result",
        sinrlab.resume_sweep("study").conclusion,
    ]
    assert fact("Constraints", text).endswith("under full-power")
    assert "Fairness" in cli(*next_command(text)).output


@pytest.mark.long
def test_under_proportional_fairness_the_mean_rates_are_shown():
    text = answer(*run_command("proportional-fair", "--slots", 300, "--out", "run"))
    run = sinrlab.load("run").summary
    assert fact("Optimum", text).startswith(f"{run['over_time']['fraction_of_optimum']:.1%} of")
    assert re.findall(r"^\d+ +(\S+)", text, re.M) == [f"{rate:.3f}" for rate in run["mean_rate"]]
    assert " off " in text
    best = [f"{rate:.3f}" for rate in run["over_time"]["optimum"]["mean_rate"]]
    assert re.findall(r"^\d+ +(\S+)", answer("solve", "proportional-fair"), re.M) == best
    assert "Links that are on" in cli("solve", "proportional-fair", "--details").output


@pytest.mark.long
@pytest.mark.parametrize("objective", ["utility", "min-power", "max-min"])
def test_after_solve_the_links_seek_the_same_objective(objective):
    name = write(document([{"sinr_min": "3 dB"}] * 3))
    run = result_of(*next_command(answer("solve", name, "--objective", objective)))
    assert has_converged(run)
    assert run["reference"]["objective"] == objective


def test_a_method_takes_the_place_of_the_scenarios_own_and_of_its_keys():
    name = write(document(algorithm={"method": "gradient", "step": 5.0, "slots": 5}))
    assert cli_json(*run_command(name, "--method", "wmmse"))["method"] == "wmmse"
    cli("sweep", name, "--method", "wmmse", *SMALL_STUDY, "--out", "study")
    assert 'method = "wmmse"' in Path("study/scenario.toml").read_text()
    refused = cli("coordinator", name, "--bind", "ipc://socket", "--method", "wmse", status=2)
    assert "did you mean 'wmmse'" in refused.stderr


@pytest.mark.long
@pytest.mark.parametrize("example", example_names())
def test_an_example_fits(example):
    text = answer(*run_command(example, "--slots", 10, "--no-optimum"))
    assert "nan" not in text.split()


@pytest.mark.long
def test_on_a_terminal_the_verdict_is_coloured_and_still_fits(start):
    controller, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80", "NO_COLOR": ""}
    command = start("run", write(), "--slots", 5, stdout=terminal, stderr=terminal, env=environment)
    os.close(terminal)
    written = b""
    with suppress(OSError):  # Linux ends a terminal's output with an error.
        while chunk := os.read(controller, 4096):
            written += chunk
    os.close(controller)
    command.ends()
    # The progress bar erases its line, and the answer follows.
    left = written.decode().rpartition("\x1b[2K")[2]
    assert re.match(r"(\x1b\[\d+m)+== \[", left)
    assert_fits(re.sub(r"\x1b\[[\d?;]*\w", "", left))
