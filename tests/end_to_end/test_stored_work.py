"""What is stored is never lost, or joined to another experiment."""

import csv
import hashlib
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import draw
from support import (
    GAINS,
    ROOT,
    cli,
    cli_json,
    cluster,
    document,
    inline,
    write,
)

import sinrlab.launch as sinrlab

DROP = ["drop:probability=0.3"]
QUIET = {"workers": 1, "figures": ()}


def contents(folder):
    files = [path for path in Path(folder).rglob("*") if path.is_file()]
    return {path: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def edit(path, old, new):
    assert old in Path(path).read_text()
    Path(path).write_text(Path(path).read_text().replace(old, new, 1))


def interrupted_sweep(*arguments, **options):
    def stop(done, total, text):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sinrlab.sweep(*arguments, progress=stop, **QUIET | options)


EDITS = {
    "method": ('"augmented"', '"gradient"'),
    "kind of fault": ('kind = "burst"', 'kind = "drop"'),
    "fault": ("to_bad = 0.2", "to_bad = 0.3"),
    "seed": ("seed = 0", "seed = 1"),
    "limit": ('"4 dB"', '"1 dB"'),
    "gains": None,
}


@pytest.mark.parametrize("what", EDITS)
@pytest.mark.parametrize("release", ["this", "first"])
def test_an_edited_folder_is_not_resumed(what, release):
    if release == "this":
        inline(faults=["burst:to_bad=0.2,to_good=0.4"], slots=9, out="run")
    else:
        shutil.copytree(ROOT / "tests/stored/e316661/runs/inline-augmented-one", "run")
    if EDITS[what]:
        edit("run/scenario.toml", *EDITS[what])
    else:
        np.save("run/gains.npy", np.array(GAINS).T)
    before = contents("run")
    cli("resume", "run", "--slots", 20, status=2)
    assert contents("run") == before
    if release == "this":
        assert "changed since the run was made" in cli("export", "run", status=2).output


def test_comments_and_the_number_of_slots_may_be_edited():
    run = inline(faults=DROP, slots=9)
    edit(run.folder / "scenario.toml", "slots = 9", "# longer\nslots   = 14")
    assert sinrlab.resume(run.folder).digest == inline(faults=DROP, slots=14).digest


@pytest.mark.sampled
@pytest.mark.parametrize("checkpoint", [True, False])
def test_a_resume_that_no_node_joins_leaves_the_folder_as_it_was(checkpoint):
    run = cluster(slots=9)
    if not checkpoint:
        (run.folder / "checkpoint.bin").unlink()
    before = contents(run.folder)
    failed = cli(
        "resume", run.folder, "--slots", 50, "--bind", "127.0.0.1:0", "--wait", 0.2, status=1
    )
    assert "did not join" in failed.output
    assert contents(run.folder) == before


def test_resume_tests_feasibility_and_keeps_a_forced_runs_warning():
    run = inline(document(changes=[{"slot": 30, "links": [3], "sinr_min": "40 dB"}]), slots=20)
    before = contents(run.folder)
    assert cli_json("resume", run.folder, "--slots", 40, status=3)["slot"] == 30
    assert contents(run.folder) == before
    sinrlab.resume(run.folder, slots=32, force=True)
    assert [warning.code for warning in sinrlab.resume(run.folder, slots=34).warnings].count(
        "infeasible"
    ) == 1


SCRIPT = """
import sys
from dataclasses import dataclass
import sinrlab.launch as sinrlab

PACE = {pace}

def wanted(rule, price_sum):
    return rule.link.weight / (price_sum + {guard})

class Mine(sinrlab.Rule):
    def start(self): return {{"y": self.link.y_init, "price": 0.0}}
    def gradient(self, state, interference, price_sum):
        return {{"y": state["y"] - self.link.project_y(self.ops.log(wanted(self, price_sum)))}}
    def step(self, state, gradient, interference, price_sum):
        return {{"y": state["y"] - PACE * gradient["y"], "price": self.link.weight / interference}}

@dataclass(frozen=True)
class Scale(sinrlab.ValueFault):
    by: float = 1.1
    def distort(self, value, site): return self.by * value

class Root(sinrlab.Utility):
    def value(self, sinr, ops): return -{root} / ops.sqrt(sinr)
    def slope(self, sinr, ops): return {root} / 2 / ops.sqrt(sinr)

for name, plugin in (("mine", Mine), ("scale", Scale), ("root", Root)):
    sinrlab.register(name, plugin)
settings = {{"algorithm.method": "mine", "defaults.utility": "root", "algorithm.slots": 9}}
settings["links.1.qos_min"] = {{"utility": "root", "value": -9.0}}
scenario = sinrlab.scenario("scenario.toml", settings, "scale:price")
exec(sys.argv[1])
"""


@pytest.fixture
def script(start):
    def run(action, status=0, **numbers):
        Path("script.py").write_text(
            SCRIPT.format(**{"pace": 0.5, "guard": 1e-9, "root": 2} | numbers)
        )
        return start("-B", "script.py", action, program=sys.executable).ends(status)

    write()
    return run


@pytest.mark.long
def test_a_scripts_run_is_read_without_its_classes_and_resumed_only_with_the_same(script):
    script(
        "import numpy; run = sinrlab.run(scenario, engine='inline', out='run'); "
        "numpy.savez('true', **run.series())"
    )
    cli("export", "run", "--format", "npz")
    with np.load("true.npz") as true, np.load("run/export.npz") as read:
        for name in true:
            assert read[name] == pytest.approx(true[name], rel=1e-9, abs=1e-9), name
    assert "mine, broadcast" in sinrlab.report("run").read_text()
    assert "unknown" in cli("resume", "run", status=2).output
    with pytest.raises(sinrlab.InputError, match="unknown"):
        inline(sinrlab.load("run").scenario)
    before, resume = contents("run"), "sinrlab.resume('run', slots=12)"
    assert "mine: PACE" in script(resume, 1, pace=0.4).stderr
    assert "mine: wanted" in script(resume, 1, guard=1e-3).stderr
    assert contents("run") == before
    utility = script("print(sinrlab.load('run').series()['utility'][-1])", root=3).stdout
    assert float(utility) == pytest.approx(sinrlab.load("run").last.utility, rel=1e-9)
    script(resume)
    assert (
        "code_changed"
        in script("print(sinrlab.resume('run', slots=15, force=True).warnings)", pace=0.4).stdout
    )


@pytest.mark.long
def test_a_sweep_never_gives_the_rows_of_an_edited_class(script):
    sweep = "s = sinrlab.sweep(scenario, seeds=1, workers=1, figures=(), out='out')"
    sweep += "; print(s.folder, s.rows[0]['last_utility'])"
    first, again, edited = (script(sweep, pace=pace).stdout.split() for pace in (0.5, 0.5, 0.1))
    assert first == again
    assert edited[0] != first[0] == "out"
    assert edited[1] != first[1]
    assert sinrlab.load_sweep("out").rows[0]["last_utility"] == float(first[1])
    assert cli_json("resume", "out")["trials"] == 1


def test_an_edited_sweep_folder_is_not_resumed():
    interrupted_sweep(document(), {"algorithm.slots": [5, 6]}, seeds=1, out="out")
    edit("out/scenario.toml", "4 dB", "3 dB")
    before = contents("out")
    assert (
        "changed since the stored trials were run: links" in cli("resume", "out", status=2).output
    )
    assert contents("out") == before


ODDITIES = [
    ({"links.1.velocity": [0.0, 0.0]}, {"name": ["12", "true", 'a "b", c', " x", "é[1"]}),
    (
        {"algorithm.method": "gradient", "algorithm.step": 0.001},
        {"algorithm.multipliers": ["ball", "box"]},
    ),
    ({"channel.shadowing_db": 1.0, "name": "1e3"}, {"defaults.noise": ["0.001 mW", "-31 dBm"]}),
    ({"dynamics.doppler": 0.001, "dynamics.rice_k": 90.0}, {"links.1.name": ["=1", "7"]}),
    (
        {"receiver.max_age": 3, "cluster.topology": "relay"},
        {"links.1.qos_min": [{"utility": "log", "value": -9.0}, "none"]},
    ),
]


@pytest.mark.long
@pytest.mark.parametrize("seed", range(15))
def test_whatever_is_accepted_is_loaded_exported_reported_resumed_and_repeated_elsewhere(
    seed, monkeypatch
):
    settings, vary = ODDITIES[(seed + seed // 5) % len(ODDITIES)]
    scenario = sinrlab.scenario(
        draw(seed), settings | {"algorithm.slots": 8, "algorithm.multiplier_bound": None}
    )
    if "algorithm.multipliers" in vary:
        scenario = scenario.changed(
            {"algorithm.multipliers": "box", "algorithm.multiplier_bound": 50.0}
        )
    options = {"force": True, "optimum": False}
    whole = inline(scenario, slots=12, force=True)
    inline(scenario, out="made/run", force=True)
    rows = sinrlab.sweep(scenario, vary, seeds=1, **options, **QUIET).rows
    interrupted_sweep(scenario, vary, seeds=1, out="made/sweep", **options)
    whole = sinrlab.load(whole.folder.absolute())
    Path("other").mkdir()
    Path("made").rename("other/moved")
    monkeypatch.chdir("other")
    sinrlab.load("moved/run").export(f"run.{('csv', 'npz', 'mat')[seed % 3]}")
    if seed % 5 == 0:
        sinrlab.report("moved/run")
    assert sinrlab.resume("moved/run", slots=12, optimum=False).digest == whole.digest
    assert inline("moved/run", force=True).digest == whole.digest
    assert (
        sinrlab.resume_sweep("moved/sweep").rows == rows == sinrlab.load_sweep("moved/sweep").rows
    )
    monkeypatch.chdir("moved/sweep")
    for row in rows:
        engine = (
            () if "--engine" in row["repeat"] or "ball" in row.values() else ("--engine", "inline")
        )
        again = cli_json(*shlex.split(row["repeat"])[1:], *engine, "--no-optimum")
        assert again["name"] == row.get("name", scenario.name)
        assert again["on_air"]["share_of_slots_in_breach"] == row["breach_share"]


def test_a_sweep_over_files_keeps_them(monkeypatch):
    for name, factor in (("a.csv", 1), ("sub/a.csv", 2)):
        Path(name).parent.mkdir(exist_ok=True)
        np.savetxt(name, factor * np.array(GAINS), delimiter=",")
    source = write(
        document(channel={"gains": "a.csv", "rows": "transmitter"}, algorithm={"slots": 9})
    )
    vary = {"channel.gains": ["a.csv", "sub/a.csv"]}
    rows = sinrlab.sweep(source, vary, seeds=1, **QUIET).rows
    interrupted_sweep(source, vary, seeds=1, out="out")
    shutil.rmtree("sub")
    Path("a.csv").unlink()
    cli("resume", "out")
    monkeypatch.chdir("out")
    for row, stored in zip(
        rows, csv.DictReader(Path("trials.csv").read_text().splitlines()), strict=True
    ):
        again = cli_json(*shlex.split(stored["repeat"])[1:], "--engine", "inline")
        assert (
            row["last_utility"]
            == float(stored["last_utility"])
            == pytest.approx(again["last"]["utility"])
        )
