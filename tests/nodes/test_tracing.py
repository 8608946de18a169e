"""Traced code gives the rule's own bits, and code that does more than compute is run as it is written."""

import math
import sys
from dataclasses import dataclass
from itertools import count

import numpy as np
import pytest
from support import document

import sinrlab.launch as sinrlab
from sinrlab.coordinator.engines.setup import link_settings
from sinrlab.nodes.base.tracing import staged
from sinrlab.nodes.link import unrolled
from sinrlab.nodes.link.group import LinkGroup
from sinrlab.nodes.link.quick import QuickLink
from sinrlab.nodes.link.traced import traced_parts, traced_round

CALLS, SEEN, GAIN = count(), [], 0.2


@dataclass(frozen=True)
class Climb(sinrlab.Rule):
    damping: float = 0.5

    def start(self):
        return {"y": self.link.y_init, "price": 0.0}

    def worth(self, state, interference):
        return self.link.marginal(self.link.direct * self.ops.exp(state["y"]) / interference)

    def gradient(self, state, interference, price_sum):
        return {"y": np.exp(state["y"]) * price_sum - self.worth(state, interference)}

    def move(self, slope):
        return GAIN * self.damping * slope

    def step(self, state, gradient, interference, price_sum):
        y = self.link.project_y(state["y"] - self.move(gradient["y"]))
        return {name: value for name, value in (("y", y), ("price", self.worth(state, interference) / interference))}  # noqa: C416


def moving_by(move):
    return type("Variant", (Climb,), {"move": move})


def swallows(self, slope):
    try:
        return math.tanh(slope)
    except TypeError:
        return 0.0


PURE = {
    "plain": Climb,
    "numpy": moving_by(
        lambda self, g: np.where(~(g > 0), np.tanh(g), np.clip(g, 0, math.sqrt(2))) * np.power(2.0, -abs(g))
    ),
    "infinite": moving_by(
        lambda self, g: self.ops.clip(1 / (g - g) + (g - 9) ** 2, -0.1, 0.1) * self.ops.log(abs(g) + 1)
    ),
    "no real root": moving_by(lambda self, g: self.ops.where(g > 0, g**0.5, g) * 0.1),
}
IMPURE = {
    "counts": moving_by(lambda self, g: g * (0.1 if next(CALLS) < 10**9 else 0.2)),
    "remembers": moving_by(lambda self, g: SEEN.append(0) or 0.1 * g),
    "draws": moving_by(lambda self, g: g * (0.1 if np.random.random() < 2 else 0.2)),
    "prints": moving_by(lambda self, g: print(end="") or 0.1 * g),
    "branches": moving_by(lambda self, g: 0.1 if g > 0 else -0.1),
    "mixes": moving_by(lambda self, g: 0.1 * np.mean(g)),
    "swallows": moving_by(swallows),
}


def one_link(source, link, method, faults=()):
    scenario = sinrlab.scenario(source, {"algorithm.method": method, "algorithm.step": None}, faults)
    return link_settings(scenario, [0]).select(link), scenario.timeline.knowledge_at(0).select(link)


def same_reports(settings, knowledge, rounds=120):
    """On feedback that wanders, jumps, and is now and then 0 or huge."""
    written, quick = LinkGroup(settings, knowledge, floats=True), QuickLink(settings, knowledge)
    rng, level = np.random.default_rng(1), np.zeros(1 + settings.network_size)
    with np.errstate(all="ignore"):
        for number in range(rounds):
            level += rng.normal(0, 0.02 if number % 40 < 30 else 1, len(level))
            sinr, prices = 10 * math.exp(level[0]), 50 * np.exp(level[1:]) * (number != 50) * 1e200 ** (number == 110)
            for group in (written, quick):
                group.advance(sinr, [prices.data])
            assert np.array_equal(*(np.frombuffer(group.report()) for group in (written, quick)), equal_nan=True)


@pytest.mark.sampled
@pytest.mark.parametrize("faults", [[], ["drop:probability=0.4"], ["uniform:gradient:low=-1,high=1"]])
@pytest.mark.parametrize("method", ["augmented", "gradient", "wmmse", "adp", "open-loop", "random-power"])
@pytest.mark.parametrize("example", ["paper", "typical"])
def test_a_built_in_rule_is_traced_to_its_own_bits(example, method, faults):
    faults = [fault.replace("drop:", "drop:sinr:") for fault in faults] if "-" in method else faults
    for link in (0, 1, 4):
        settings, knowledge = one_link(example, link, method, faults)
        assert traced_parts(settings, knowledge, LinkGroup(settings, knowledge).layout)
        same_reports(settings, knowledge)


@pytest.mark.parametrize("name", [*PURE, *IMPURE])
def test_a_users_rule_is_traced_only_if_it_does_nothing_but_compute(name):
    sinrlab.register("variant", (PURE | IMPURE)[name])
    for faults in ([], ["bias:gradient:value=0.01"]):
        settings, knowledge = one_link(document(), 0, "variant", faults)
        traced = traced_round(settings, knowledge)
        assert (traced is not None) == (name in PURE)
        same_reports(settings, knowledge)


@pytest.mark.parametrize("method", ["augmented", "gradient", "wmmse", "foschini-miljanic"])
@pytest.mark.parametrize(
    "utility", [{}, {"defaults.utility": "alpha", "defaults.alpha": -1.0}, {"defaults.utility": "loglog"}]
)
@pytest.mark.parametrize("example", ["paper", "typical"])
def test_a_trace_on_arrays_gives_the_rules_own_bits(example, method, utility):
    keys = {"algorithm.method": method, "algorithm.step": None, "defaults.sinr_min": "-20 dB"} | utility
    scenario = sinrlab.scenario(example, keys)
    settings, rng = link_settings(scenario, range(3)), np.random.default_rng(0)
    written, quick = (LinkGroup(settings, scenario.timeline.knowledge_at(0)) for _ in range(2))
    with np.errstate(all="ignore"):
        quick.speed_up()
        assert quick._traced
        for _ in range(80):
            sinr, prices = (
                scenario.network.sinr(written.power) * rng.uniform(0.9, 1.1, written.shape),
                written.published,
            )
            for group in (written, quick):
                group.advance(sinr, prices)
            assert np.array_equal(*(np.frombuffer(group.report()) for group in (written, quick)), equal_nan=True)


@pytest.mark.parametrize(
    "keys", [{}, {"defaults.utility": "alpha", "defaults.alpha": -1.0}, {"defaults.utility": "loglog"}]
)
@pytest.mark.parametrize("example", ["paper", "typical"])
def test_machine_code_gives_the_bits_of_the_floats(example, keys, monkeypatch):
    scenario = sinrlab.scenario(example, {"algorithm.method": "augmented", "algorithm.step": None} | keys)
    rng, groups = np.random.default_rng(2), []
    for rounds in (10**9, 3):
        monkeypatch.setattr(unrolled, "_ROUNDS_UNCOMPILED", rounds)
        groups.append(unrolled.UnrolledGroup(link_settings(scenario, [0]), scenario.timeline.knowledge_at(0)))
    with np.errstate(all="ignore"):
        for number in range(400):
            sinr = scenario.network.sinr(groups[0].power) * rng.lognormal(
                0, 0.5 * (number % 200 > 150), groups[0].shape
            )
            prices = groups[0].published[0] * (number != 250) * 1e200 ** (number == 380)
            for group in groups:
                group.advance(sinr * (number != 390), [prices])
            assert np.array_equal(*(np.frombuffer(group.report()) for group in groups), equal_nan=True)
    assert [group.machine is None for group in groups] == [True, False]


def test_a_run_is_the_same_without_the_compiler(tmp_path, monkeypatch):
    keys = {"settings": {"algorithm.method": "augmented", "algorithm.step": None}, "engine": "inline", "slots": 700}
    compiled = sinrlab.run("paper", out=tmp_path / "a", **keys)
    monkeypatch.setitem(sys.modules, "llvmlite", None)
    assert sinrlab.run("paper", out=tmp_path / "b", **keys).summary["digest"] == compiled.summary["digest"]


@pytest.mark.sampled
@pytest.mark.parametrize(
    "keys", [{}, {"defaults.utility": "alpha", "defaults.alpha": -1.0}, {"defaults.utility": "loglog"}]
)
@pytest.mark.parametrize("example", ["paper", "typical"])
def test_machine_code_on_arrays_gives_numpys_numbers(example, keys, monkeypatch):
    scenario = sinrlab.scenario(example, {"algorithm.method": "augmented", "algorithm.step": None} | keys)
    written, quick = (LinkGroup(link_settings(scenario, range(3)), scenario.timeline.knowledge_at(0)) for _ in range(2))
    rng, calls, call = np.random.default_rng(3), [], staged._Stages.__call__
    monkeypatch.setattr(staged, "_VALUES_UNCOMPILED", 1)
    monkeypatch.setattr(staged._Stages, "__call__", lambda *given: calls.append(1) or call(*given))
    with np.errstate(all="ignore"):
        quick.speed_up()
        for number in range(300):
            sinr = scenario.network.sinr(written.power) * rng.lognormal(0, 0.5 * (number % 100 > 70), written.shape)
            prices = written.published[0] * (number != 250) * 1e200 ** (number == 280)
            for group in (written, quick):
                group.advance(sinr * (number != 290), [prices])
            assert np.array_equal(*(np.frombuffer(group.report()) for group in (written, quick)), equal_nan=True)
    assert len(calls) == 300
