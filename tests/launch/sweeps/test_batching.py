"""Trials that run side by side give the rows that each gives alone, to the last bit."""

import pickle
import tracemalloc

import numpy as np
import pytest
from cases import draw, draw_with_rate

import sinrlab.launch as sinrlab
from sinrlab.coordinator.reference import memo
from sinrlab.coordinator.scenario.redrawn import redrawn
from sinrlab.launch.sweeps.execution import batching, trials
from sinrlab.launch.sweeps.summaries import survey
from sinrlab.launch.sweeps.summaries.statistics import mean_of
from sinrlab.nodes.faults import losses

RAYLEIGH = {
    "channel": {"model": "rayleigh"},
    "layout": {"links": 4},
    "defaults": {"noise": "1 mW", "p_max": "1 mW", "utility": "rate"},
    "algorithm": {"slots": 30},
}
AXES = [
    {"defaults.p_max": ["1.0 mW", "1.2 mW"]},
    {"defaults.noise": ["0.001 mW", "0.0008 mW"]},
    {"algorithm.step": [0.02, 0.05]},
    {"links.2.weight": [0.5, 2.0]},
]
METHODS = ["wmmse", "adp", "water-filling", "open-loop", "random-power", "full-power"]


def sweep(source, vary=None, **options):
    return sinrlab.sweep(source, vary, **{"workers": 1, "figures": ()} | options)


@pytest.fixture
def groups(monkeypatch):
    """The number of trials in each group of arrays."""
    sizes, run = [], trials.run_trials
    monkeypatch.setattr(
        trials,
        "run_trials",
        lambda settings, *rest: sizes.append(len(settings.seeds)) or run(settings, *rest),
    )
    return sizes


def together_and_alone(monkeypatch, groups, *arguments, **options):
    together = sweep(*arguments, **options).rows
    largest = max(groups)
    monkeypatch.setattr(batching, "_MOST_TRIALS_ACROSS_NETWORKS", 1)
    assert together == sweep(*arguments, **options).rows
    return together, largest


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(48))
def test_a_row_does_not_depend_on_the_trials_beside_it(seed, monkeypatch, groups):
    document = draw_with_rate(seed) if seed % 6 == 5 else draw(seed)
    document["channel"]["shadowing_db"] = 0.3
    document["algorithm"]["slots"] = 24
    document["dynamics"] = document.get("dynamics", {}) | (
        {"doppler": 0.01} if seed % 7 == 0 else {}
    )
    options = {"networks": 2, "seeds": 2, "force": True, "optimum": seed % 6 < 2}
    rows, largest = together_and_alone(monkeypatch, groups, document, AXES[seed % 4], **options)
    assert largest >= 2 or any("distance" in fault for fault in document["faults"])
    (key, values), last = *AXES[seed % 4].items(), rows[-1]
    settings = {
        key: values[-1],
        "channel.seed": document["channel"].get("seed", 0) + 1,
        "seed": last["seed"],
    }
    run = sinrlab.run(document, settings=settings, engine="inline", force=True, optimum=False)
    assert last["weighted_sum_rate"] == pytest.approx(run.weighted.sum_rate, rel=1e-6)


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("fault", "key", "values"),
    [
        ("drop:probability=0.1", "probability", [0, 0.3, 0.9]),
        ("gaussian:sinr:std=1,mode=db", "std", [0.5, 1, 2]),
        ("burst:to_bad=0.1,to_good=0.5", "to_bad", [0.1, 0.2, 0.7]),
        ("quantise:price:scale=log,step=1", "step", [1, 3, 10]),
        ("lie:factor=2", "factor", [0.5, 1, 4]),
        ("sleep:probability=0.1,radio=off", "probability", [0.1, 0.2, 0.5]),
    ],
)
def test_a_faults_levels_share_one_batch_also_under_protection(
    fault, key, values, monkeypatch, groups
):
    options = {
        "faults": [fault],
        "settings": {"faults": None, "channel.shadowing_db": 0.5},
        "slots": 25,
        "networks": 2,
    }
    base = sinrlab.scenario("protected", options.pop("settings"))
    rows, largest = together_and_alone(
        monkeypatch, groups, base, {f"faults.1.{key}": values}, seeds=1, **options
    )
    assert largest == len({row["air_sum_rate"] for row in rows}) == 6


@pytest.mark.sampled
@pytest.mark.parametrize("channels", [1, 2])
def test_the_standard_methods_are_batched(channels, monkeypatch, groups):
    vary = {"algorithm.method": METHODS, "defaults.p_max": ["1 mW", "9 mW"]}
    source = RAYLEIGH | {"channels": channels, "algorithm": {"slots": 5}}
    assert (
        together_and_alone(monkeypatch, groups, source, vary, networks=3, seeds=1, optimum=False)[1]
        == 6
    )


class Halfway(sinrlab.Rule):
    objective = None

    def start(self):
        return {"y": self.link.y_init, "price": 0.0}

    def gradient(self, state, interference, price_sum):
        return {"y": state["y"] - self.ops.log(self.own_gain() / interference)}

    def own_gain(self):
        return self.link.direct

    def step(self, state, gradient, interference, price_sum):
        return {"y": self.link.project_y(state["y"] - gradient["y"] / 2), "price": 0.0}


class KnowsItsShape(Halfway):
    def own_gain(self):
        return self.link.direct if np.ndim(self.link.direct) <= 2 else np.nan


def test_a_users_rule_is_batched_whatever_its_style(groups):
    rows = []
    for rule in (Halfway, KnowsItsShape):
        sinrlab.register("halfway", rule)
        rows.append(
            sweep(
                RAYLEIGH,
                settings={"algorithm.method": "halfway"},
                networks=3,
                seeds=2,
                optimum=False,
            )
        )
    assert groups == [6, 6]
    assert rows[0].column("last_utility") == pytest.approx(rows[1].column("last_utility"))


@pytest.mark.long
def test_workers_give_the_same_file(monkeypatch):
    monkeypatch.setattr(batching, "_WORK_TO_START_A_WORKER", 1)
    options = {"faults": ["drop:probability=0.3"], "networks": 5, "seeds": 3, "optimum": False}
    one, two = (
        sweep(RAYLEIGH, workers=workers, **options).folder / "trials.csv" for workers in (1, 2)
    )
    assert one.read_bytes() == two.read_bytes()


def test_a_network_is_tested_and_solved_once(monkeypatch):
    calls = []
    for name in ("feasibility", "target_of"):
        work = getattr(memo, name)
        monkeypatch.setattr(
            memo, name, lambda *given, name=name, work=work: calls.append(name) or work(*given)
        )
    monkeypatch.setattr(batching, "_MOST_TRIALS_ACROSS_NETWORKS", 2)
    vary = {"faults.1.delay": [1, 2], "algorithm.method": ["augmented", "wmmse"]}
    sweep(RAYLEIGH, vary, faults=["delay:delay=1"], networks=3, seeds=3)
    assert sorted(calls) == ["feasibility"] * 3 + ["target_of"] * 3


@pytest.mark.parametrize(
    "more",
    [
        {
            "channel": {"model": "power_law", "fading": "rayleigh"},
            "changes": [{"slot": 3, "links": [1], "p_max": "2 mW"}],
        },
        {
            "channel": {
                "model": "3gpp_macro",
                "direction": "uplink",
                "serving": "strongest",
                "shadowing_db": 8.0,
            }
        },
    ],
)
def test_a_redrawn_scenario_equals_the_changed_scenario(more):
    layout = (
        {"cells": 3, "users_per_cell": 2}
        if "serving" in more["channel"]
        else {"links": 4, "side": 9.0}
    )
    base, draws = (
        sinrlab.scenario(RAYLEIGH | {"layout": layout} | more),
        {"layout.seed": 4, "channel.seed": 7, "seed": 2},
    )
    quick, full = redrawn(base, draws), base.changed(draws)
    assert (quick.spec, quick.written, quick.links, quick.serving) == (
        full.spec,
        full.written,
        full.links,
        full.serving,
    )
    assert (
        sinrlab.run(quick, engine="inline", optimum=False).digest
        == sinrlab.run(full, engine="inline", optimum=False).digest
    )


def test_estimates_from_streamed_rows_are_those_from_all(monkeypatch):
    monkeypatch.setattr(survey, "_ROWS_AT_ONCE", 4)
    for networks, seeds in ((5, 3), (1, 11)):
        result = sweep(
            RAYLEIGH, faults=["drop:probability=0.8"], networks=networks, seeds=seeds, optimum=False
        )
        samples = result.column("mean_utility").reshape(networks, seeds)
        expected = mean_of((samples.mean(axis=1) if networks > 1 else samples[0]).tolist())
        assert result.points[0][1]["mean_utility"] == pytest.approx(expected)
    assert pickle.loads(pickle.dumps(result)).rows == result.rows


@pytest.mark.long
def test_memory_does_not_grow_with_the_trials(monkeypatch):
    monkeypatch.setattr(batching, "_MOST_TRIALS_ACROSS_NETWORKS", 100)
    monkeypatch.setattr(survey, "_ROWS_AT_ONCE", 100)
    peaks = []
    for seeds in (1, 300, 1500):
        tracemalloc.start()
        sweep(RAYLEIGH, seeds=seeds, slots=2, optimum=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


@pytest.mark.sampled
@pytest.mark.parametrize(
    "fault", ["drop:price:probability=0.3", "drop:price:probability=1,senders=[2,4],slots=[30,70]"]
)
@pytest.mark.parametrize("vary", [{}, {"faults.1.probability": [0.1, 0.5, 1.0]}])
@pytest.mark.parametrize("example", ["paper", "channels"])
def test_the_short_cut_for_loss_gives_the_same_rows(example, vary, fault, monkeypatch):
    keys = {"seeds": 3, "slots": 100, "workers": 1, "figures": [], "optimum": False}
    quick = list(sinrlab.sweep(example, vary, faults=[fault], out="quick", **keys).trials)
    monkeypatch.setattr(losses.IndependentLosses, "covers", staticmethod(lambda faults: False))
    assert list(sinrlab.sweep(example, vary, faults=[fault], out="general", **keys).trials) == quick
