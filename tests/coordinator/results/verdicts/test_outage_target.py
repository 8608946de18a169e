"""An outage target is doubted before the run where it cannot be promised, and checked after it."""

import pytest
from following import printed, result_of, run_command, warning
from support import cli, write

import sinrlab.launch as sinrlab
from sinrlab.coordinator.scenario.checks.remedies import Remedy

FADING = ["--set", "dynamics.doppler=0.01", "--set", "dynamics.training_interval=10"]
RECEIVERS = {
    "monitor": {"monitors": [{"gains": [0.02, 0.05, 0.01], "interference_max": "0.02 mW"}]},
    "link": {"links": [{"interference_max": "0.05 mW"}, {}, {}]},
}


def protected(receiver, *flags, **algorithm):
    content = {
        "channel": {
            "gains": [[1, 0.1, 0.05], [0.2, 1, 0.1], [0.1, 0.05, 1]],
            "rows": "transmitter",
        },
        "defaults": {"noise": "0.01 mW", "p_max": "4 mW"},
        "algorithm": {"protect": True},
    }
    return run_command(write(content | RECEIVERS[receiver]), "--no-optimum", *flags, **algorithm)


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("receiver", "flags"),
    [
        ("monitor", ["--fault", "stuck:sinr"]),
        ("monitor", ["--fault", "crash:monitors=[1],slots=[100]", *FADING]),
        ("monitor", ["--fault", "drop:sinr:probability=0.8", *FADING]),
        pytest.param(
            "link", ["--fault", "drop:sinr:probability=0.8", *FADING], marks=pytest.mark.long
        ),
        pytest.param(
            "link", ["--fault", "sleep:links=[1],slots=[50,400]", *FADING], marks=pytest.mark.long
        ),
    ],
)
def test_advice_on_a_target_that_cannot_be_promised(receiver, flags):
    command = protected(receiver, "--slots", 400, *flags, protect_outage=0.01)
    stderr = cli(*command, "--out", "run").stderr
    assert stderr.startswith("Warning: the outage target of 1% cannot be promised: fault 1")
    summary = sinrlab.load("run").summary
    outage = summary["on_air"]["outage"]
    assert outage > 0.01
    missed = warning(summary, "outage_missed")
    assert f"{outage:.2%}, against a target of 1%; fault 1" in missed
    assert "--" not in missed


def test_no_target_is_offered_where_it_would_not_help():
    result = result_of(*protected("monitor", "--slots", 5, "--fault", "stuck:sinr"))
    assert "nor can an outage target be promised" in warning(result, "protection_not_promised")


@pytest.mark.parametrize("receiver", RECEIVERS)
def test_loss_on_a_fixed_network_draws_no_warning(receiver):
    loss = "--fault", "drop:sinr:probability=0.8"
    result = result_of(*protected(receiver, "--slots", 200, *loss, protect_outage=0.01))
    assert result["on_air"]["outage"] == 0
    assert not {"protection_not_promised", "outage_missed"} & set(result["warning_codes"])


@pytest.mark.long
@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize("flags", [FADING, ["--fault", "gaussian:sinr:std=1,mode=db"]])
def test_a_target_bounds_the_outage_given_enough_slots(receiver, flags):
    command = protected(receiver, "--slots", 300, *flags)
    before = result_of(*command)
    command += printed(Remedy.OUTAGE_TARGET, warning(before, "protection_not_promised"))
    after = result_of(*command)
    assert "protection_not_promised" not in after["warning_codes"]
    assert after["on_air"]["outage"] < before["on_air"]["outage"]
    if after["on_air"]["outage"] > 0.01:
        command += printed(Remedy.LONGER_FOR_OUTAGE, warning(after, "outage_missed"))
        after = result_of(*command)
    assert after["on_air"]["outage"] <= 0.01
    assert "outage_missed" not in after["warning_codes"]


def test_a_sweep_says_that_a_trial_missed_the_target():
    source = protected("monitor")[1]
    flags = ["--set", "algorithm.protect_outage=0.01", "--fault", "stuck:sinr", "--slots", 100]
    result = result_of("sweep", source, *flags, "--seeds", 2, "--workers", 1, "--figures", "none")
    assert result["warning_codes"].count("outage_missed") == 1
    assert "protection_not_promised" in result["warning_codes"]
