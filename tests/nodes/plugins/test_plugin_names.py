"""A user's name wins over a newer built-in one, and stored work keeps the code that made it."""

import csv
import json
import os
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from support import (
    GAINS,
    ROOT,
    SINRLAB,
    cli_json,
    document,
    events,
    inline,
    unwrapped,
    wait_for,
    write,
)

import sinrlab.launch as sinrlab
from sinrlab.nodes.faults.catalogue import FAULTS
from sinrlab.nodes.plugins.code_in_use import REGISTRIES
from sinrlab.nodes.problem.utilities import UTILITIES
from sinrlab.nodes.rules.catalogue import RULES

STORED = ROOT / "tests/stored"
NEWER_METHODS = sorted(RULES.built_in.keys() - {"augmented", "gradient", "foschini-miljanic"})
# It sends a fixed fraction of its budget of 1 mW, so a result shows whose code has run.
PLUGIN = """
import math
import sinrlab.launch as sinrlab

FRACTION = {fraction}

class Fixed(sinrlab.Rule):
    default_step = 1.0

    def start(self):
        return {{"y": self.link.y_init, "price": 0.0}}

    def gradient(self, state, interference, price_sum):
        return {{"y": 0.0 * state["y"]}}

    def step(self, state, gradient, interference, price_sum):
        return {{"y": 0.0 * state["y"] + math.log({expression}), "price": state["price"]}}
"""


def network(method="wmmse"):
    content = document([{}, {}, {}], algorithm={"method": method, "slots": 6})
    if method.endswith("dinkelbach"):
        content["defaults"]["circuit_power"] = "1 mW"
    if method.endswith("station-pf"):
        content["channel"]["serving"] = [1, 2, 3]
    return content


def sum_rate_at(power_mw):
    gains = np.array(GAINS)
    signal = power_mw * gains.diagonal()
    return np.log2(1 + signal / (power_mw * gains.sum(axis=0) - signal + 0.01)).sum()


def install(site, *names, fraction=0.25, expression="FRACTION", module="my_rules", group="rules"):
    """Lay a package out as pip does. Returns the environment of a Python that has it."""
    metadata = Path(site, f"{module}-1.dist-info")
    metadata.mkdir(parents=True)
    Path(site, f"{module}.py").write_text(PLUGIN.format(fraction=fraction, expression=expression))
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1\n")
    entries = "".join(f"{name} = {module}:Fixed\n" for name in names)
    (metadata / "entry_points.txt").write_text(f"[sinrlab.{group}]\n{entries}")
    return os.environ | {"PYTHONPATH": str(Path(site).absolute())}


def command(*arguments, env=None, status=0, cwd=None):
    words = [SINRLAB, *map(str, arguments)]
    done = subprocess.run(words, env=env, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return (
        json.loads(done.stdout) if "--json" in arguments and status == 0 else unwrapped(done.stderr)
    )


def fixed_rule(fraction=0.25, module="my_script", expression="FRACTION"):
    scope = {"__name__": module}
    exec(PLUGIN.format(fraction=fraction, expression=expression), scope)
    return scope["Fixed"]


def codes(result):
    return [notice.code for notice in result.warnings]


def rows_of(folder):
    return list(csv.DictReader(Path(folder, "trials.csv").read_text().splitlines()))


@pytest.fixture(autouse=True)
def _forget_registered(monkeypatch):
    for registry in REGISTRIES.values():
        monkeypatch.setattr(registry, "registered", dict(registry.registered))


@pytest.mark.sampled
@pytest.mark.parametrize("name", NEWER_METHODS)
def test_a_registered_rule_wins_and_the_built_in_stays_reachable(name):
    ours = inline(network(name))
    sinrlab.register(name, fixed_rule())
    mine = inline(network(name))
    assert mine.last.sum_rate == pytest.approx(sum_rate_at(0.25))
    assert "name_shared" in codes(mine)
    about = json.loads((mine.folder / "run.json").read_text())
    assert about["code_origins"]["method"] == {name: "my_script:Fixed"}
    spelt_out = inline(network(f"sinrlab.{name}"))
    assert spelt_out.digest == ours.digest
    assert "name_shared" not in codes(spelt_out)


def test_a_name_that_a_later_release_adds_is_covered(monkeypatch):
    class Halved(sinrlab.ValueFault):
        def distort(self, value, site):
            return value / 2

    sinrlab.register("fade", Halved)
    before = inline(faults=["fade:price"], slots=5)
    monkeypatch.setitem(FAULTS.built_in, "fade", FAULTS["stuck"])
    after = inline(faults=["fade:price"], slots=5)
    assert (after.digest, "name_shared" in codes(after)) == (before.digest, True)
    assert inline(faults=["sinrlab.fade:price"], slots=5).digest != before.digest
    del FAULTS.registered["fade"]
    assert sinrlab.load(before.folder).series()["y"].shape[0] == 6
    with pytest.raises(sinrlab.InputError, match="fault 'fade' was a user's plug-in"):
        inline(before.folder)


def test_first_release_names_stay_reserved_and_have_one_meaning():
    for name in ("augmented", "sinrlab.wmmse"):
        with pytest.raises(sinrlab.InputError, match="is a built-in method"):
            sinrlab.register(name, fixed_rule())
    spelt_out = sinrlab.scenario(network("sinrlab.augmented"), {"defaults.utility": "sinrlab.rate"})
    assert (spelt_out.method.name, spelt_out.links[0].utility) == ("augmented", "rate")


def test_a_scenario_built_before_register_gets_the_users_rule():
    built = sinrlab.scenario(network())
    sinrlab.register("wmmse", fixed_rule())
    assert inline(built).last.sum_rate == pytest.approx(sum_rate_at(0.25))


def test_given_powers_do_not_use_a_users_full_power():
    sinrlab.register("full-power", type("Broken", (sinrlab.Rule,), {}))
    given = {"powers": {"half": [0.5] * 3}, "power_unit": "mW"}
    result = sinrlab.compare(network(), ["wmmse"], **given, seeds=1, workers=1, figures=())
    assert result.column("last_sum_rate", "half") == pytest.approx(sum_rate_at(0.5))


@pytest.mark.long
@pytest.mark.parametrize("start_method", ["fork", "spawn"])
def test_a_registered_rule_wins_in_link_processes_and_workers(start_method, monkeypatch):
    monkeypatch.setenv("SINRLAB_START_METHOD", start_method)
    sinrlab.register("wmmse", fixed_rule())
    assert sinrlab.run(network(), optimum=False).last.sum_rate == pytest.approx(sum_rate_at(0.25))
    methods = ["wmmse", "sinrlab.full-power"]
    result = sinrlab.compare(network(), methods, seeds=2, workers=2, optimum=False, figures=())
    assert result.column("last_sum_rate", "wmmse") == pytest.approx(sum_rate_at(0.25))
    assert result.column("last_sum_rate", methods[1]) == pytest.approx(sum_rate_at(1.0))
    assert "name_shared" in codes(result)


@pytest.mark.long
def test_an_entry_point_wins_on_both_engines_and_in_a_comparison():
    env = install("site", "wmmse", "augmented")
    source = write(network())
    for engine in ("inline", "cluster"):
        summary = command("run", source, "--engine", engine, "--no-optimum", "--json", env=env)
        assert summary["last"]["sum_rate"] == pytest.approx(sum_rate_at(0.25))
        assert "name_shared" in summary["warning_codes"]
    methods = "wmmse,sinrlab.wmmse,augmented"
    flags = ("--seeds", 2, "--workers", 2, "--no-optimum", "--out", "study", "--json")
    result = command("compare", source, "--methods", methods, *flags, env=env)
    assert {"name_shared", "plugin_ignored"} <= set(result["warning_codes"])
    rates = {row["method"]: float(row["last_sum_rate"]) for row in rows_of("study")}
    assert rates["wmmse"] == pytest.approx(sum_rate_at(0.25))
    assert rates["sinrlab.wmmse"] == pytest.approx(inline(network()).last.sum_rate)
    assert rates["augmented"] == pytest.approx(inline(network("augmented")).last.sum_rate)
    listed = command("methods", "--json", env=env)["methods"]
    origins = {entry["name"]: entry["origin"] for entry in listed}
    assert (origins["wmmse"], origins["sinrlab.wmmse"]) == ("my_rules:Fixed", "built-in")
    # Here the plug-in is not installed.
    repeat = shlex.split(rows_of("study")[0]["repeat"])[1:]
    assert "was a user's plug-in (my_rules:Fixed)" in command(*repeat, cwd="study", status=2)


def test_a_broken_entry_point_does_not_fall_back_on_the_built_in(monkeypatch):
    install("site", "adp", fraction="1 / 0", module="broken_rules")
    with monkeypatch.context() as patch:
        patch.syspath_prepend("site")
        patch.setattr(RULES, "_load_errors", {})
        patch.setattr(RULES, "_entry_points", None)
        with pytest.raises(sinrlab.InputError, match="'adp' failed to load: ZeroDivisionError"):
            inline(network("adp"))
    assert "broken_rules" not in sys.modules


@pytest.mark.long
@pytest.mark.parametrize(
    ("coordinator_has", "node_has", "outcome"),
    [
        ({}, {}, "same"),
        ({}, {"expression": "FRACTION / 2"}, "has other code for the method 'wmmse'"),
        ({}, None, "is a plug-in (my_rules:Fixed) that its node on"),
        ({}, {"fraction": 0.5}, "warns"),
        (None, {}, "built-in"),
    ],
)
def test_a_node_started_by_hand_runs_the_coordinators_code(
    start, coordinator_has, node_has, outcome
):
    here = None if coordinator_has is None else install("here", "wmmse", **coordinator_has)
    there = None if node_has is None else install("there", "wmmse", **node_has)
    flags = ("--bind", "127.0.0.1:0", "--no-optimum", "--out", "run", "--json")
    coordinator = start("coordinator", write(network()), *flags, env=here)
    address = wait_for(lambda: events("run", "listening"))[0]["address"]
    start("node", "--connect", address, "--links", "all", env=there)
    if outcome not in ("same", "warns", "built-in"):
        assert outcome in coordinator.ends(1).json()["error"]
        return
    summary = coordinator.ends().json()
    assert ("code_differs" in summary["warning_codes"]) == (outcome == "warns")
    if outcome != "warns":
        rate = sum_rate_at(0.25) if outcome == "same" else inline(network()).last.sum_rate
        assert summary["last"]["sum_rate"] == pytest.approx(rate)


def test_a_run_of_the_built_in_does_not_get_the_users_rule():
    shutil.copytree(STORED / "ca183a1/runs/inline-wmmse", "old")
    slots = sinrlab.load("old").slots
    ours = inline("old", slots=slots + 5)
    sinrlab.register("wmmse", fixed_rule())
    again = inline("old")
    assert again.series()["y"] == pytest.approx(sinrlab.load("old").series()["y"], abs=1e-9)
    assert "name_shared" in codes(again)
    sinrlab.resume("old", slots=slots + 1)
    longer = sinrlab.resume("old", slots=slots + 5)
    assert longer.series()["y"] == pytest.approx(ours.series()["y"], abs=1e-9)
    mine = inline(inline(network("sinrlab.wmmse")).folder, settings={"algorithm.method": "wmmse"})
    assert mine.last.sum_rate == pytest.approx(sum_rate_at(0.25))


def test_a_sweep_of_the_built_in_does_not_get_the_users_rule(monkeypatch):
    shutil.copytree(STORED / "ca183a1/sweeps/comparison", "old")
    stored = [float(row["last_sum_rate"]) for row in rows_of("old") if row["method"] == "wmmse"]
    repeat = shlex.split(rows_of("old")[0]["repeat"])[1:]
    sinrlab.register("wmmse", fixed_rule())
    assert sinrlab.resume_sweep("old").column("last_sum_rate", "wmmse") == pytest.approx(stored)
    monkeypatch.chdir("old")
    summary = cli_json(*repeat, "--engine", "inline")
    assert summary["last"]["sum_rate"] == pytest.approx(stored[0])
    mine = sinrlab.scenario("scenario.toml", {"algorithm.method": "plugin.wmmse"})
    assert type(mine.rule) is RULES.registered["wmmse"]


def test_a_first_release_run_of_a_users_rule_never_gets_ours():
    shutil.copytree(STORED / "e316661/own-wmmse/run", "old")
    trace = Path("old/trace.bin").read_bytes()
    run = sinrlab.load("old")
    assert (run.summary["method"], run.summary["warning_codes"].count("name_shared")) == (
        "wmmse",
        0,
    )
    assert run.stored.scenario.objective == "utility"
    for attempt in (lambda: inline("old"), lambda: sinrlab.resume("old", slots=9, force=True)):
        with pytest.raises(sinrlab.InputError, match="method 'wmmse' was a user's plug-in"):
            attempt()
    assert Path("old/trace.bin").read_bytes() == trace
    sinrlab.register("wmmse", fixed_rule())
    assert inline("old").series()["y"] == pytest.approx(run.series()["y"])
    assert sinrlab.resume("old", slots=9).last.sum_rate == pytest.approx(sum_rate_at(0.25))


def test_a_first_release_sweep_of_a_users_rule_never_gets_ours():
    shutil.copytree(STORED / "e316661/own-wmmse/sweep", "old")
    with pytest.raises(sinrlab.InputError, match="method 'wmmse' was a user's plug-in"):
        sinrlab.resume_sweep("old")
    vary = {"algorithm.method": ["augmented", "wmmse"]}
    written = tomllib.loads(Path("old/scenario.toml").read_text())
    same_command = {"seeds": 1, "workers": 1, "optimum": False, "figures": (), "out": "old"}
    assert sinrlab.sweep(written, vary, **same_command).folder != Path("old")
    sinrlab.register("wmmse", fixed_rule())
    rates = sinrlab.resume_sweep("old").column("last_sum_rate")
    assert rates[1] == pytest.approx(sum_rate_at(0.25))


def test_a_repeat_warns_of_an_edited_plugin_and_refuses_another():
    sinrlab.register("wmmse", fixed_rule())
    folder = inline(network()).folder
    assert "code_changed" not in codes(inline(folder))
    sinrlab.register("wmmse", fixed_rule(fraction=0.5))
    assert "code_changed" in codes(inline(folder))
    sinrlab.register("wmmse", fixed_rule(fraction=0.5, module="colleague"))
    with pytest.raises(sinrlab.InputError, match=r"was my_script:Fixed, and is now other code"):
        inline(folder)
    assert "code_changed" in codes(inline(folder, force=True))


class Root(sinrlab.Utility):
    """-1 / sqrt(SINR), which no built-in utility gives without `alpha`."""

    def value(self, sinr, ops):
        return -(sinr**-0.5)

    def slope(self, sinr, ops):
        return 0.5 * sinr**-0.5


def test_a_users_utility_outlasts_a_built_in_one_of_its_name(monkeypatch):
    sinrlab.register("fair", Root)
    settings = {"defaults.utility": "fair"}
    before = inline(network("augmented"), settings=settings)
    monkeypatch.setitem(UTILITIES.built_in, "fair", UTILITIES["log"])
    assert inline(before.folder).digest == before.digest
    assert "name_shared" in codes(inline(network("augmented"), settings=settings))
    del UTILITIES.registered["fair"]
    last = sinrlab.load(before.folder).last
    assert last.utility == pytest.approx(-(10 ** (-last.sinr_db / 20)).sum())
    with pytest.raises(sinrlab.InputError, match="utility 'fair' was a user's plug-in"):
        inline(before.folder)


@pytest.mark.parametrize("key", ["defaults.utility", "links.1.name"])
def test_an_old_sweep_outlasts_a_method_named_like_one_of_its_values(monkeypatch, key):
    sinrlab.register("fair", Root)
    options = {"seeds": 1, "workers": 1, "optimum": False, "figures": ()}
    study = sinrlab.sweep(network("augmented"), {key: ["log", "fair"]}, **options)
    # As release 0.2.0 wrote it.
    plan = json.loads((study.folder / "sweep.json").read_text())
    del plan["code_origins"]
    (study.folder / "sweep.json").write_text(json.dumps(plan | {"sinrlab": "0.2.0"}))
    monkeypatch.setitem(RULES.built_in, "fair", RULES["wmmse"])
    resumed = sinrlab.resume_sweep(study.folder)
    assert resumed.column("last_utility") == pytest.approx(study.column("last_utility"))


def test_another_spelling_of_a_fault_is_reserved_too(monkeypatch):
    with pytest.raises(sinrlab.InputError, match="'loss' is a built-in fault"):
        sinrlab.register("loss", type("Loss", (sinrlab.DeliveryFault,), {}))
    install("site", "loss", module="my_faults", group="faults")
    monkeypatch.syspath_prepend("site")
    monkeypatch.setattr(FAULTS, "_entry_points", None)
    assert "plugin_ignored" in codes(inline(faults=["loss:probability=0.5"], slots=3))


@pytest.mark.parametrize(("name", "folder_wins"), [("downlink", True), ("paper", False)])
def test_a_users_folder_wins_over_a_newer_example(name, folder_wins):
    mine = inline(network(), out=name)
    again = inline(name, slots=6)
    assert (again.digest == mine.digest) == folder_wins
    assert "name_shared" in codes(again)
    assert inline(f"{name}/scenario.toml").digest == mine.digest


def test_an_example_is_not_hidden_by_its_own_output():
    inline("downlink", slots=3, faults=["drop:probability=0.5"], out="downlink")
    assert sinrlab.scenario("downlink").faults == []
