"""A run prints each figure once, and none that means nothing."""

import re
import shlex

import numpy as np
import pytest
from following import run_command
from support import ROOT, cli, unwrapped

import sinrlab.launch as sinrlab


@pytest.mark.long
def test_the_demo_gives_one_figure_for_a_violated_constraint(start):
    recipe = re.search(r"^demo:.*\n\t\$\(BIN\)/sinrlab (.*)", (ROOT / "Makefile").read_text(), re.M)
    demo = start(*shlex.split(recipe[1]), "--details").ends()
    assert demo.stderr == ""
    assert set(re.findall(r"(?:more than|even by|within) ([\d.]+) dB", unwrapped(demo.stdout))) == {
        "0.05"
    }

    run = sinrlab.load(re.search(r"^Folder +(.*)", demo.stdout, re.M)[1])
    gains = run.scenario.gains
    power = run.series()["on_air_mw"].reshape(-1, 10)
    at_link_6 = 8e-5 + power @ gains[:, 5] - power[:, 5] * gains[5, 5]
    violated = np.mean(10 * np.log10(at_link_6) > -38 + 0.05)
    assert re.findall(r"link 6\b.*? ([\d.]+%)", demo.stdout) == [f"{violated:.1%}"]


def test_under_protection_a_receiver_has_its_outage_alone():
    noise = "--fault", "gaussian:sinr:std=1,mode=db"
    output = cli(
        *run_command("application-2", "--slots", 100, *noise, protect="true"), "--details"
    ).stdout
    (outage,) = re.findall(r"link 6\b.*? ([\d.]+)%", output)
    assert float(outage) > 0


def test_protection_has_a_cost_only_with_something_to_protect():
    cli("new", "new.toml", "--links", 3)
    sweep = "--slots", 30, "--seeds", 2, "--workers", 1, "--figures", "none"
    limit = "--set", "links.1.interference_max=-30 dBm"
    for command in run_command("new.toml", "--slots", 30), ["sweep", "new.toml", *sweep]:
        assert "Cost of" not in cli(*command, "--details").output
        assert "Cost of" in cli(*command, *limit, "--details").output


def test_a_partition_is_described_without_a_runaway_figure():
    partition = "--fault", "partition:groups=[[1,2,3,4,5]]"
    output = cli(*run_command("application-2", "--slots", 300, *partition), "--details").output
    assert not re.search(r"\de\+\d\d for", output)
    assert "gradient errors blew up" in output
    assert "fault 1 (partition on price) keeps some values from ever arriving" in output
