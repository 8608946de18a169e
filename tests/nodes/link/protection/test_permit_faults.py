"""Under a method that has no price, the faults on `price` act on the permits."""

import numpy as np
import pytest
from support import cluster, inline, same_iterates

import sinrlab.launch as sinrlab

SLOTS = 30
GAINS_TO_MONITOR = np.array([0.02, 0.05])
LIMIT_MW, NOISE_MW = 0.02, 0.01
VALUES_IN_A_PERMIT = 3


def network(method="full-power", **tables):
    return {
        "channel": {"gains": [[1, 0.1], [0.2, 1]], "rows": "transmitter"},
        "defaults": {"noise": f"{NOISE_MW} mW", "p_max": "4 mW"},
        "algorithm": {"protect": True, "method": method, "slots": SLOTS},
        "monitors": [{"gains": GAINS_TO_MONITOR.tolist(), "interference_max": f"{LIMIT_MW} mW"}],
    } | tables


def powers(run):
    return run.series()["on_air_mw"]


@pytest.mark.sampled
@pytest.mark.parametrize(
    "fault",
    [
        "drop:price:probability=0.5",
        "burst:price:to_bad=0.5,to_good=0.2",
        "delay:price:delay=3",
        "bit_flip:price:probability=0.5,checksum=true",
        "partition:groups=[[1]]",
        "range:min_gain_db=-15",
    ],
)
def test_lost_or_late_permits_cost_time_and_never_safety(fault):
    undisturbed = powers(inline(network()))
    run = inline(network(), faults=[fault])
    assert run.summary["faults"][0]["count"] > 0
    assert powers(run).sum() < undisturbed.sum()
    assert (powers(run) @ GAINS_TO_MONITOR + NOISE_MW).max() <= LIMIT_MW


@pytest.mark.parametrize("fault", ["lie:monitors=[1],factor=3", "bias:price:value=0.01"])
def test_wrong_permits_change_the_powers_and_void_the_promise(fault):
    run = inline(network(), faults=[fault])
    assert not np.allclose(powers(run), powers(inline(network())))
    assert "protection_not_promised" in run.summary["warning_codes"]


def test_the_count_is_of_permits_and_a_link_without_any_never_rises():
    run = inline(network(), faults=["drop:price:probability=1,receivers=[2]"])
    assert run.summary["faults"][0]["count"] == VALUES_IN_A_PERMIT * SLOTS
    assert powers(run)[-1, 0] > powers(run)[0, 0]
    assert powers(run)[:, 1].max() == pytest.approx(powers(run)[0, 1])


def test_no_step_waits_for_a_price_that_does_not_exist():
    lossy = ["drop:price:probability=0.5"]
    skipping = inline(network(receiver={"missing": "skip"}), faults=lossy)
    assert skipping.digest == inline(network(), faults=lossy).digest


@pytest.mark.parametrize(
    "settings", [{"algorithm.protect": False}, {"monitors": None}], ids=["unprotected", "no limit"]
)
def test_without_permits_the_fault_is_still_refused(settings):
    with pytest.raises(sinrlab.InputError, match="there are no permits"):
        sinrlab.scenario(network(), settings, ["drop:price:probability=0.5"])


@pytest.mark.long
def test_link_processes_and_sweeps_lose_the_same_permits():
    source = network(links=[{"received_max": "0.3 mW"}, {}])
    faults = ["drop:price:probability=0.5", "delay:price:delay=1,jitter=1"]
    expected = inline(source, faults=faults)
    on_processes = cluster(source, faults=faults)
    same_iterates(on_processes, expected)
    assert on_processes.summary["faults"] == expected.summary["faults"]
    vary = {"faults.1.probability": [0.1, 0.5]}
    swept = sinrlab.sweep(source, vary, faults=faults, seeds=1, workers=1, figures=())
    assert swept.column("last_sum_rate")[1] == pytest.approx(expected.last.sum_rate)
