"""What is stored is never lost, joined to another experiment, or left half written."""

import csv
import hashlib
import json
import os
import shlex
import shutil
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from cases import draw
from support import (
    ENDLESS,
    GAINS,
    ROOT,
    cli,
    cli_json,
    cluster,
    document,
    inline,
    same_iterates,
    wait_for_progress,
    write,
)

import sinrlab.launch as sinrlab
from sinrlab.nodes.system.atomic import writing

DROP = ["drop:probability=0.3"]
QUIET = {"workers": 1, "figures": ()}


def contents(folder):
    files = [path for path in Path(folder).rglob("*") if path.is_file()]
    return {path: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def edit(path, old, new):
    assert old in Path(path).read_text()
    Path(path).write_text(Path(path).read_text().replace(old, new, 1))


def limited(flag, size):
    return "sh", "-c", f'ulimit {flag} {size}; exec "$@"', "sh"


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

class Own(sinrlab.Rule):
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

for name, plugin in (("own", Own), ("scale", Scale), ("root", Root)):
    sinrlab.register(name, plugin)
settings = {{"algorithm.method": "own", "defaults.utility": "root", "algorithm.slots": 9}}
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
        "import numpy; numpy.savez('true', **sinrlab.run(scenario, engine='inline', out='run').series())"
    )
    cli("export", "run", "--format", "npz")
    with np.load("true.npz") as true, np.load("run/export.npz") as read:
        for name in true:
            assert read[name] == pytest.approx(true[name], rel=1e-9, abs=1e-9), name
    assert "own, broadcast" in sinrlab.report("run").read_text()
    assert "unknown" in cli("resume", "run", status=2).output
    with pytest.raises(sinrlab.InputError, match="unknown"):
        inline(sinrlab.load("run").scenario)
    before, resume = contents("run"), "sinrlab.resume('run', slots=12)"
    assert "own: PACE" in script(resume, 1, pace=0.4).stderr
    assert "own: wanted" in script(resume, 1, guard=1e-3).stderr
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


def test_exports_at_once_each_give_a_whole_file():
    run = inline("paper", slots=400)
    whole = run.export("alone.csv").read_bytes()
    with ThreadPoolExecutor(3) as pool:
        list(
            pool.map(
                lambda _: sinrlab.load(run.folder).export("out/both.csv", overwrite=True), range(3)
            )
        )
    assert [path.read_bytes() for path in Path("out").iterdir()] == [whole]


def test_a_file_that_appears_meanwhile_is_not_replaced():
    with (
        pytest.raises(sinrlab.InputError, match="exists"),
        writing(Path("file"), replace=False) as file,
    ):
        file.write(b"ours")
        Path("file").write_text("theirs")
    assert [path.read_text() for path in Path().iterdir()] == ["theirs"]


@pytest.mark.long
def test_a_report_replaces_only_a_report():
    run = inline(slots=3)
    Path("notes.html").write_text("mine")
    assert "--force" in cli("report", run.folder, "--out", "notes.html", status=2).output
    assert Path("notes.html").read_text() == "mine"
    cli("report", run.folder, "--out", "notes.html", "--force")
    cli("report", run.folder, "--out", "notes.html")


@pytest.mark.long
def test_figures_ignore_the_users_backend_and_style(start):
    inline(slots=3, out="run")
    Path("matplotlibrc").write_text("axes.facecolor: 123456\nfigure.facecolor: 123456\n")
    jupyter = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    start("report", "run", "--figures", "svg", env=jupyter).ends()
    assert "123456" not in Path("run/report-figures/breaches.svg").read_text()


@pytest.mark.parametrize("how", ["inline", "cluster", "sweep"])
def test_sys_exit_in_a_rule_is_an_error_with_its_reason(how):
    class Leaving(sinrlab.Rule):
        def start(self):
            return {"y": self.link.y_init, "price": 0.0}

        def gradient(self, state, interference, price_sum):
            sys.exit("no licence")

        def step(self, state, gradient, interference, price_sum):
            return state

    sinrlab.register("leaving", Leaving)
    scenario = sinrlab.scenario(document(), {"algorithm.method": "leaving"})
    with pytest.raises(
        sinrlab.SinrlabError, match=r"sys.exit\('no licence'\) \(at .*test_stored_work"
    ):
        sinrlab.sweep(scenario, **QUIET) if how == "sweep" else sinrlab.run(
            scenario, engine=how, out="run"
        )
    assert (
        how == "sweep" or "no licence" in json.loads(Path("run/summary.json").read_text())["error"]
    )


def test_a_hang_up_closes_the_log(start):
    run = start(
        "run", write(), "--slots", ENDLESS, "--out", "run", before=("env", "--default-signal=HUP")
    )
    wait_for_progress("run")
    run.process.send_signal(signal.SIGHUP)
    run.ends(130)
    same_iterates(stopped := sinrlab.load("run"), inline(slots=stopped.slots))
    assert stopped.status == "interrupted"


@pytest.mark.parametrize(
    "command",
    [
        ("new", "made", "--links", 200),
        ("run", "big.toml", "--engine", "inline", "--out", "made"),
        ("sweep", "big.toml", "--out", "made"),
    ],
    ids=lambda command: command[0],
)
def test_a_full_disk_leaves_nothing_that_blocks_the_retry(start, command):
    cli("new", "big.toml", "--links", 200)
    assert "cannot write" in start(*command, before=limited("-f", 4)).ends(1).stderr
    assert [path.name for path in Path().rglob("*") if path.is_file()] == ["big.toml"]


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("command", "message"),
    [
        (
            ("run", "big.toml", "--engine", "inline", "--fault", "delay:delay=1000"),
            "faults.1.delay: this needs about 5.8 GB",
        ),
        (
            ("run", "big.toml", "--slots", 10**9),
            "algorithm.slots: this needs about 24.1 TB of disk",
        ),
        (
            ("run", "big.toml", "--set", "channels=64", "--set", "dynamics.doppler=0.1"),
            "dynamics.doppler: this needs",
        ),
        (
            ("compare", "paper", "--methods=adp", "--seeds", 10**6),
            "seeds (1,000,000 trials): this needs about 14.0 GB",
        ),
        (
            ("sweep", "paper", "--seeds", 10**11),
            "seeds (100,000,000,000 trials): this needs about 440 TB of disk",
        ),
        (
            (
                "sweep",
                "paper",
                *(f"--vary=links.{n}.weight=1,2,3,4,5,6,7,8,9,10" for n in range(1, 8)),
                "--seeds",
                1,
            ),
            "vary (10,000,000 trials): this needs",
        ),
    ],
    ids=["delay", "slots", "fading", "comparison", "seeds", "grid"],
)
def test_what_cannot_fit_is_refused_at_once(start, command, message):
    cli("new", "big.toml", "--links", 300)
    capped = ("sh", "-c", 'ulimit -v 2000000; ulimit -t 20; exec "$@"', "sh")
    assert message in start(*command, before=capped).ends(2).stderr
    assert not Path("logs").exists()


def test_a_large_run_is_announced_and_a_forced_one_starts(start):
    run = start(
        "run", write(), "--engine", "inline", "--slots", 10**9, "--force", "--out", "run", "--json"
    )
    wait_for_progress("run")
    run.interrupt()
    assert "up to 304 GB of disk" in run.stderr
