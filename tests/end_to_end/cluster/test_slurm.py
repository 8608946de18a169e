"""The manual's batch script under a real Slurm."""

import json
from pathlib import Path

import pytest
from slurm import running
from support import ENDLESS, cluster, events, wait_for_progress, write

import sinrlab.launch as sinrlab

pytestmark = pytest.mark.long

OUTPUT = ("--json", "--no-optimum")
NEW_RUN = ("--fault", "drop:price:probability=0.3", "--out", "run", *OUTPUT)


@pytest.fixture(scope="module")
def slurm(lab):
    with running(lab) as started:
        yield started


def finishes_as_a_local_run(slurm, job, slots):
    state, errors = slurm.ends(job)
    assert state == "COMPLETED", errors
    assert (
        json.loads(Path(f"{job}.out").read_text())["digest"] == cluster("run", slots=slots).digest
    )
    assert not list(Path().glob(".sinrlab-keys*"))


def test_a_job_spreads_its_links_over_the_nodes(slurm):
    finishes_as_a_local_run(
        slurm, slurm.submit(write(), "--slots", 30, "--topology", "direct", *NEW_RUN), 30
    )
    hosts = {event["link"]: event["host"] for event in events("run", "link_joined")}
    assert hosts == {1: "host0", 2: "host1", 3: "host2"}


@pytest.mark.parametrize(
    ("variables", "reason"),
    [
        ({"SLURM_GRES": "absent:1"}, "srun: error"),
        ({"SINRLAB_HOST": "no/host"}, "is not an address"),
    ],
    ids=["srun itself", "its tasks"],
)
def test_a_failed_srun_ends_the_job_without_waiting_for_links(slurm, variables, reason):
    state, errors = slurm.ends(slurm.submit(write(), "--wait", 1e6, *NEW_RUN, **variables))
    assert state == "FAILED"
    assert reason in errors
    assert not list(Path().glob(".sinrlab-keys*"))


def test_a_cancelled_job_is_resumed(slurm):
    job = slurm.submit(write(), "--slots", ENDLESS, *NEW_RUN)
    wait_for_progress("run")
    slurm.call("scancel", job)
    assert slurm.ends(job)[0] == "CANCELLED"
    stopped = sinrlab.load("run")
    assert stopped.status == "interrupted"
    slots = stopped.slots + 20
    finishes_as_a_local_run(slurm, slurm.submit("resume", "run", "--slots", slots, *OUTPUT), slots)
    assert events("run", "started")[1]["slot"] <= slots - 20


def test_a_node_in_a_batch_script_has_no_rank(slurm):
    job = slurm.submit(
        script=("--ntasks=3", "--wrap=sinrlab node --connect localhost:5600 --wait 1")
    )
    state, errors = slurm.ends(job)
    assert state == "FAILED"
    assert "give --links" in errors
