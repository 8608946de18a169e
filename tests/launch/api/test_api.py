"""The Python API and plug-ins."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from support import GAINS, cluster, document, inline, same_iterates, write

import sinrlab.launch as sinrlab


def test_arrays_give_the_scenario_of_the_file():
    built = sinrlab.from_arrays(
        np.transpose(GAINS),
        rows="receiver",
        power_unit="W",
        sinr_unit="dB",
        noise=np.float64(1e-5),
        p_max="0 dBm",
        interference_max=np.array([2e-5, np.inf, np.inf]),
        sinr_max=[None, 4, None],
        sinr_min=(-np.inf, None, "9 dB"),
        weight=np.array([1, 1, 0.1]),
    )
    same_iterates(inline(built, slots=np.int64(20)), inline(write(), slots=20))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"noise": 0.01}, "need power_unit"),
        ({"nosie": "1 mW"}, "did you mean 'noise'"),
        ({"weight": [1, 2]}, "2 values for 3"),
    ],
)
def test_bad_link_keys_beside_arrays_are_refused(keys, message):
    with pytest.raises(sinrlab.InputError, match=message):
        sinrlab.from_arrays(GAINS, rows="receiver", **keys)


def test_a_diverged_run_raises_and_has_no_result():
    with pytest.raises(sinrlab.DivergedError, match="slot 3"):
        inline("paper", settings={"algorithm.step": 5}, out="run")
    with pytest.raises(sinrlab.SinrlabError, match="no result"):
        _ = sinrlab.load("run").weighted


def test_a_cluster_runs_from_another_thread():
    with ThreadPoolExecutor(2) as pool:
        assert len({run.digest for run in pool.map(lambda _: cluster(slots=30), range(2))}) == 1


def test_every_public_name_loads():
    assert all(getattr(sinrlab, name).__name__ == name for name in sinrlab.__all__)


@pytest.mark.long
def test_registered_classes_run_on_both_engines_and_in_sweeps():
    @dataclass(frozen=True)
    class Wobble(sinrlab.ValueFault):
        depth: float

        def distort(self, value, site):
            return value * (1 + self.depth * np.sin(site.slot + site.uniform()))

    class Root(sinrlab.Utility):
        def value(self, sinr, ops):
            return -2 / ops.sqrt(sinr)

        def slope(self, sinr, ops):
            return 1 / ops.sqrt(sinr)

    sinrlab.register("wobble", Wobble)
    sinrlab.register("root", Root)
    with_plugins = sinrlab.scenario(
        document(), {"defaults.utility": "root", "algorithm.slots": 40}, "wobble:price:depth=0.1"
    )
    same_iterates(inline(with_plugins), cluster(with_plugins))
    built_in = sinrlab.solve(
        document(), settings={"defaults.utility": "alpha", "defaults.alpha": -0.5}
    )
    assert sinrlab.solve(with_plugins).optimum.utility == pytest.approx(built_in.optimum.utility)
    swept = sinrlab.sweep(
        with_plugins, {"faults.1.depth": [0.0, 0.1]}, seeds=1, workers=2, figures=()
    )
    assert swept.rows[1]["last_utility"] == pytest.approx(inline(with_plugins).last.utility)
    with pytest.raises(sinrlab.InputError, match="built-in"):
        sinrlab.register("drop", Wobble)
    Path("hosts").write_text("localhost")
    with pytest.raises(sinrlab.InputError, match="code is never sent"):
        cluster(with_plugins, hosts="hosts")


@pytest.mark.long
def test_entry_points_add_faults_and_utilities(start, tmp_path):
    Path("mine.py").write_text(
        "from dataclasses import dataclass\n"
        "from sinrlab.launch import Utility, ValueFault\n"
        "@dataclass(frozen=True)\n"
        "class Scale(ValueFault):\n"
        "    by: float\n"
        "    def distort(self, value, site): return self.by * value\n"
        "class Ln(Utility):\n"
        "    def value(self, sinr, ops): return ops.log(sinr)\n"
        "    def slope(self, sinr, ops): return sinr / sinr\n"
    )
    Path("mine-1.dist-info").mkdir()
    Path("mine-1.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    entries = (
        "[sinrlab.faults]\nscale = mine:Scale\nbroken = absent:X\n"
        "[sinrlab.utilities]\nln = mine:Ln\n"
    )
    Path("mine-1.dist-info/entry_points.txt").write_text(entries)
    options = {"env": os.environ | {"PYTHONPATH": str(tmp_path)}}
    plugins = ("--set", "defaults.utility=ln", "--fault", "scale:price:by=2")
    run = start("run", write(), *plugins, "--slots", 30, "--json", **options)
    same_with_built_ins = cluster(faults=["bias:price:value=1,mode=relative"], slots=30)
    assert run.ends().json()["digest"] == same_with_built_ins.digest
    refused = start("run", "paper", "--fault", "broken", **options).ends(2)
    assert "'broken' failed to load" in refused.stderr


@pytest.mark.long
def test_a_script_needs_no_main_guard(start):
    Path("script.py").write_text(
        "import sinrlab.launch as sinrlab\n"
        "print('once')\n"
        "sinrlab.run('paper', slots=5, optimum=False)\n"
        "sinrlab.sweep('paper', {'algorithm.step': [0.01, 0.02]}, slots=5, workers=2, figures=())\n"
    )
    assert start("script.py", program=sys.executable).ends().stdout == "once\n"
