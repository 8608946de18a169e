"""Scenario files: what is refused, and what `new` and `examples` write."""

import math
from pathlib import Path

import numpy as np
import pytest
from support import cli, cli_json, document, inline, write

import sinrlab.launch as sinrlab
from sinrlab.coordinator.scenario.store import example_names


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("algorithm.setp=1", "algorithm.setp: unknown key; did you mean 'step'?"),
        ("links.2.sinr_mx=3 dB", "links.2.sinr_mx: unknown key; did you mean 'sinr_max'?"),
        ("defualts.noise=1 mW", "did you mean 'defaults'?"),
        ("forgetting=0.5", "it belongs in [algorithm]"),
        ("algorithm.method=gradiant", "did you mean 'gradient'?"),
        ("algorithm.slots=0", "algorithm.slots: input should be greater than or equal to 1"),
        ("algorithm.step=nan", "algorithm.step: input should be a finite number"),
        ("defaults.noise=-41", "defaults.noise: -41 needs a unit"),
        ("defaults.noise='-41'", "has no unit"),
        ("defaults.noise=-41 dB", "unknown unit 'dB'"),
        ("defaults.noise=nan dBm", "not a finite number"),
        ("defaults.noise=0 mW", "must be positive"),
        ("defaults.noise=1,000 mW", "thousands separator"),
        ("defaults.noise=['1 mW', '2 mW']", "2 values for 1 channel"),
        ("links.1.weight=true", "links.1.weight: input should be a valid number"),
        ("links.2.sinr_min=30 dB", "links.2.sinr_min: it is above sinr_max"),
        ("links.1.p_init=2 mW", "links.1.p_init: it is outside"),
        ("links.1.utility=alpha", "needs alpha"),
        ("links.1.utility=linear", "breaks condition C1"),
        ("links.1.alpha=-1", "no effect"),
        ("links.1.received_max=1 mW", 'links.2.sinr_max: problem "typical"'),
        ("links.1.qos_min={utility='log'}", "links.1.qos_min.value: this key is required"),
        ("links.1.velocity=[1,0]", "need channel.model"),
        ("links.7.weight=1", "there are 3, counted from 1"),
        ("channel.gains=[[1,0],[0,1]]", "links: there are 3, but channel.gains has shape 2x2"),
        ("channel.gains=[[1,0],[0]]", "rows differ in length"),
        ("channel.gains=missing.csv", "missing.csv: cannot read it"),
        ("channel.exponent=3", "no effect on given gains"),
        ("channels=2", "for each of 2 channels"),
        ("changes=[{slot=5}]", "changes.1.slot: nothing changes"),
        ("format=2", "upgrade sinrlab"),
    ],
)
def test_a_bad_key_gets_one_message_with_file_and_key(setting, message):
    output = cli("run", write(), "--set", setting, status=2).stderr
    assert output.startswith("Error: scenario.toml: ")
    assert message in output
    assert output.count("\n") == 1
    assert not Path("logs").exists()


def test_rows_has_no_default():
    with pytest.raises(sinrlab.InputError, match=r"channel\.rows: .*no default is safe"):
        sinrlab.scenario(document(), {"channel.rows": None})


def test_a_file_that_is_no_scenario_is_refused():
    Path("bad.toml").write_text("[channel\n")
    assert "bad.toml: not valid TOML" in cli("check", "bad.toml", status=2).output
    assert "did you mean 'paper'" in cli("check", "papre", status=2).output
    assert "not a run folder" in cli("export", ".", status=2).output


def test_a_limit_on_quality_is_a_limit_on_the_sinr_of_one_channel():
    limits = {
        "links.1.qos_min": {"utility": "rate", "value": 1.0},
        "links.1.qos_max": {"utility": "log", "value": 2.0},
    }
    links = sinrlab.scenario(document(), limits).network.links
    assert (links.sinr_min[0], links.sinr_max[0]) == pytest.approx((math.e - 1, math.e**2))


@pytest.mark.sampled
@pytest.mark.parametrize("name", example_names())
def test_a_printed_example_is_the_built_in_one_and_its_run_folder_repeats_it(name):
    assert name in cli("examples").stdout
    Path("copy.toml").write_text(cli("examples", name).stdout)
    run = inline("copy.toml", slots=5)
    assert run.digest == inline(name, slots=5).digest == inline(run.folder).digest


@pytest.mark.parametrize(
    "flags",
    [
        ("--links", 1),
        ("--model", "itu_p1411", "--shadowing", 8, "--fading", "rayleigh"),
        ("--channels", 2),
    ],
)
def test_a_new_scenario_runs_to_its_optimum(flags):
    cli("new", "new.toml", *flags)
    assert cli_json("run", "new.toml", "--engine", "inline", "--until-settled")["settled"]
    assert "exists" in cli("new", "new.toml", status=2).output


def test_itu_p1411_has_the_usual_breakpoint_and_slopes():
    links = [{"tx": [0, 0], "rx": [7.205, 0]}, {"tx": [0, 1], "rx": [720.5, 0]}]
    loss = -10 * np.log10(sinrlab.scenario(document(links, channel={"model": "itu_p1411"})).gains)
    assert loss[0] == pytest.approx([71.18 + 6 - 20 - 2.5, 71.18 + 6 + 40], abs=0.01)


def test_shadowing_and_fading_have_their_statistics():
    def factor(**keys):
        content = {
            "channel": {"model": "power_law"},
            "layout": {"links": 100, "side": 90.0},
            "defaults": document()["defaults"],
        }
        return (
            sinrlab.scenario(
                content, {f"channel.{key}": value for key, value in keys.items()}
            ).gains
            / sinrlab.scenario(content).gains
        )

    assert np.std(10 * np.log10(factor(shadowing_db=8.0))) == pytest.approx(8, rel=0.03)
    assert np.quantile(factor(fading="rayleigh"), [0.1, 0.5]) == pytest.approx(
        [0.105, 0.693], rel=0.08
    )
