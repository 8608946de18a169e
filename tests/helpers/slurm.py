"""A real Slurm on the hosts of a lab: munged and slurmctld on the first, and slurmd on each."""

import os
import re
import subprocess
from contextlib import contextmanager
from pathlib import Path

from lab import require
from support import ROOT, SINRLAB, wait_for

_CONFIGURATION = """\
ClusterName=lab
SlurmctldHost=host0({controller})
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/%n.pid
SlurmctldLogFile={folder}/controller.log
SlurmdLogFile={folder}/%n.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
{nodes}
PartitionName=p Nodes=ALL Default=YES State=UP
"""


class Slurm:
    def __init__(self, lab):
        self._lab = lab
        path = os.pathsep.join([str(Path(SINRLAB).parent), os.environ["PATH"]])
        inherited = {
            name: value for name, value in os.environ.items() if not name.startswith("SLURM_")
        }
        self.environment = inherited | {"SLURM_CONF": str(lab.folder / "slurm.conf"), "PATH": path}

    def call(self, *command, **variables):
        words = [*self._lab.on(0), *map(str, command)]
        done = subprocess.run(
            words, env=self.environment | variables, capture_output=True, text=True, timeout=60
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def submit(self, *arguments, script=(ROOT / "docs/examples/slurm.sbatch",), **variables):
        sbatch = ("sbatch", "--parsable", "--output=%j.out", "--error=%j.err")
        return self.call(*sbatch, *script, *arguments, **variables)

    def ends(self, job):
        """Wait until the job has given its nodes back. Returns its state and standard error."""
        wait_for(
            lambda: job not in self.call("squeue", "--noheader", "--format=%i").split(),
            "the job to end",
        )
        state = re.search(r"JobState=(\w+)", self.call("scontrol", "show", "job", job))[1]
        return state, Path(f"{job}.err").read_text()


@contextmanager
def running(lab):
    require("munged", "slurmctld", "slurmd", "sbatch")
    folder = lab.folder
    slurm = Slurm(lab)
    daemons = []
    nodes = [
        f"NodeName=host{host} NodeAddr={address} CPUs=4"
        for host, address in enumerate(lab.addresses)
    ]
    text = _CONFIGURATION.format(folder=folder, controller=lab.addresses[0], nodes="\n".join(nodes))
    (folder / "slurm.conf").write_text(text)
    # Naming a plug-in stops slurmd from looking for cgroups, which these hosts do not have.
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))

    def serve(host, *command):
        with (folder / "daemons.log").open("a") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            daemons.append(
                subprocess.Popen([*lab.on(host), *command], env=slurm.environment, **streams)
            )

    try:
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed", "log")]
        serve(0, "munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_for((folder / "munge.socket").exists, "munged")
        serve(0, "slurmctld", "-D", "-c")
        wait_for(lambda: "Running as primary" in (folder / "daemons.log").read_text(), "slurmctld")
        for host in range(len(nodes)):
            serve(host, "slurmd", "-D")
        wait_for(
            lambda: slurm.call("sinfo", "--noheader", "--format=%D %t") == f"{len(nodes)} idle",
            "slurmd",
        )
        yield slurm
    finally:
        for daemon in daemons:
            daemon.kill()
            daemon.wait()
