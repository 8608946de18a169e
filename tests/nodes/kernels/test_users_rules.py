"""A user's rule gives the numbers of a plain loop on every engine, or is refused with its line."""

import inspect
import math
import random
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.random import normal
from support import cluster, inline

import sinrlab.launch as sinrlab

SLOTS = 30
NOISE = 0.01

# Each is the body of `step`. It makes the next `y` from y, before, slope, count and price_sum.
STYLES = {
    "element-wise": "y = y - 0.1 * np.tanh(slope) + 0.01 * (y - before)",
    "in place": "y += 0.8 * (y - before) - 0.02 * slope",
    "in the state": "state['y'] -= 0.05 * slope\ny = state['y']",
    "if": "if slope > 0:\n    y -= 0.11\nelse:\n    y += 0.07",
    "max": "y = y - max(-0.2, min(0.2, slope))",
    "math": "y = math.log(0.9 * math.exp(y) + 0.1 * math.exp(y - slope))",
    "late mean": "y = y - 0.3 * np.where(count >= 20, np.mean(slope), 0.0)",
    "np.max": "y = y - 0.1 * np.max(slope) / (1 + np.sum(price_sum))",
    "while": "while abs(slope) > 0.1:\n    slope /= 2\ny -= slope",
    "int": "y -= [0.1, 0.02, 0.05][int(count) % 3] * slope",
    "try": "try:\n    y -= 0.1 * math.sqrt(slope)\nexcept ValueError:\n    y += 0.03",
    "and": "y -= 0.1 * slope * (count > 2 and slope < 5 or 0.5)",
    "sorted": "y = sorted([y - 0.1, y - slope, y + 0.1])[1]",
    "vector": "y -= np.array([slope, price_sum]) @ np.array([0.1, 0.01])",
    "round": "y -= round(float(slope), 1) / 7",
}
TRACEABLE_STYLES = {"element-wise"}
SOURCE = """
def step(self, state, gradient, interference, price_sum):
    y, before, slope, count = state["y"], state["before"], gradient["y"], state["count"]
    old = y
{body}
    price = 0.1 / interference
    return {{"y": self.link.project_y(y), "before": old, "count": count + 1, "price": price}}
"""


class Base(sinrlab.Rule):
    objective = None
    private = ("before", "count")

    def start(self):
        return {"y": self.link.y_init, "before": self.link.y_init, "count": 0.0, "price": 0.0}

    def gradient(self, state, interference, price_sum):
        target = self.ops.log(2 * interference / self.link.direct)
        return {"y": state["y"] - target + 0.01 * price_sum}


def rule_of(styles, traceable=False):
    lines = [line for style in styles for line in STYLES[style].splitlines()]
    scope = {"np": np, "math": math, "__name__": "drawn"}
    source = SOURCE.format(body="\n".join("    " + line for line in lines))
    exec(compile(source, "drawn.py", "exec"), scope)
    return type(
        "Drawn", (Base,), {"step": scope["step"], "traceable": traceable, "__module__": "drawn"}
    )


def plain_loop(rule, gains):
    """The last powers, from Python floats and none of sinrlab's code."""
    links = range(len(gains))
    selves = [
        SimpleNamespace(
            ops=math,
            link=SimpleNamespace(
                direct=gains[i][i], y_init=math.log(0.01), project_y=lambda y: min(y, 0.0)
            ),
        )
        for i in links
    ]
    states = [rule.start(link) for link in selves]
    for _ in range(SLOTS):
        before = [dict(state) for state in states]
        for i in links:
            interference = NOISE + sum(
                gains[j][i] * math.exp(before[j]["y"]) for j in links if j != i
            )
            price_sum = sum(gains[i][j] * before[j]["price"] for j in links if j != i)
            gradient = rule.gradient(selves[i], states[i], interference, price_sum)
            states[i] = rule.step(selves[i], states[i], gradient, interference, price_sum)
    return np.exp([float(state["y"]) for state in states])


def network_for(rule, gains):
    sinrlab.register("drawn", rule)
    settings = {"algorithm.method": "drawn", "algorithm.slots": SLOTS}
    return sinrlab.from_arrays(
        gains, rows="transmitter", noise=f"{NOISE} mW", p_max="1 mW", settings=settings
    )


def draw_gains(seed, links=3):
    return np.random.default_rng(seed).uniform(0.02, 0.2, (links, links)) + np.eye(links)


def sum_rate(gains, power):
    signal = np.diag(gains) * power
    return np.log2(1 + signal / (NOISE + power @ gains - signal)).sum()


def assert_like_the_loop(rule, gains, engines):
    power = plain_loop(rule, gains.tolist())
    network = network_for(rule, gains)
    for run in engines:
        assert run(network).last.power_mw.ravel() == pytest.approx(power, rel=1e-9)
    sweep = sinrlab.sweep(network, {}, seeds=2, workers=1, figures=(), optimum=False)
    assert sweep.column("last_sum_rate") == pytest.approx([sum_rate(gains, power)] * 2, rel=1e-9)


@pytest.mark.sampled
@pytest.mark.parametrize("style", STYLES)
def test_each_style_gives_the_plain_loops_numbers_in_this_process(style):
    assert_like_the_loop(rule_of([style]), draw_gains(0), [inline])


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(15))
def test_drawn_rules_give_the_plain_loops_numbers_on_every_engine(seed):
    styles = random.Random(seed).sample(sorted(STYLES), 3)
    assert_like_the_loop(rule_of(styles), draw_gains(seed, 2 + seed % 3), [inline, cluster])


@pytest.mark.sampled
@pytest.mark.parametrize("style", STYLES)
def test_a_rule_that_opts_in_to_tracing_is_right_or_refused_with_its_line(style):
    rule = rule_of([style], traceable=True)
    if style in TRACEABLE_STYLES:
        assert_like_the_loop(rule, draw_gains(1), [inline, cluster])
        return
    for run in (inline, cluster, lambda network: sinrlab.sweep(network, {}, seeds=2, workers=1)):
        with pytest.raises(sinrlab.InputError, match=r"drawn\.py:[56].*declared traceable.*Policy"):
            run(network_for(rule, draw_gains(1)))


def on_two_channels(rule):
    return network_for(rule, np.stack([draw_gains(2)] * 2))


def test_updates_in_place_mean_the_same_on_many_channels():
    """The budget never binds, so two equal channels each behave as one does."""
    rule = rule_of(["in place"])
    rule.start = lambda self: (
        dict.fromkeys(("y", "before"), math.log(0.01)) | {"count": 0.0, "price": 0.0}
    )
    power = plain_loop(rule, draw_gains(2).tolist())
    for run in (inline, cluster):
        assert run(on_two_channels(rule)).last.power_mw == pytest.approx(
            np.stack([power] * 2).T, rel=1e-9
        )


@pytest.mark.parametrize("style", ["if", "max", "math"])
def test_code_for_one_number_on_many_channels_is_refused_with_its_line(style):
    with pytest.raises(sinrlab.InputError, match=r"drawn\.py:5.*self\.ops.*Policy"):
        inline(on_two_channels(rule_of([style])))


class Dither(Base):
    def step(self, state, gradient, interference, price_sum):
        return state | {"y": -3 + 0.5 * normal()}


class Counting(Base):
    calls = 0

    def step(self, state, gradient, interference, price_sum):
        self.calls += 1
        return state | {"y": -1.0 - 0.1 * self.calls}


@pytest.mark.sampled
@pytest.mark.parametrize("run", [inline, cluster])
def test_random_numbers_are_drawn_anew_for_each_slot_and_link(run):
    result = run(network_for(Dither, draw_gains(3)), slots=200)
    y = result.series()["y"][1:].reshape(200, 3)
    assert y.std(axis=0) == pytest.approx([0.5] * 3, abs=0.15)
    assert abs(np.corrcoef(y.T)[0, 1:]).max() < 0.4
    assert "unrepeatable_code" in result.summary["warning_codes"]


def test_memory_outside_the_state_is_each_links_own_and_draws_a_warning():
    result = inline(network_for(Counting, draw_gains(3)))
    assert result.last.power_mw.ravel() == pytest.approx([math.exp(-4)] * 3)
    assert "unrepeatable_code" in result.summary["warning_codes"]


@pytest.mark.parametrize(
    ("rule", "cause"), [(Dither, "random numbers"), (Counting, "memory in an attribute")]
)
def test_a_traceable_rule_may_not_draw_or_remember(rule, cause):
    line = inspect.getsourcelines(rule.step)[1]
    with pytest.raises(sinrlab.InputError, match=rf"test_users_rules\.py:{line}\).*{cause}"):
        inline(network_for(type("Vouched", (rule,), {"traceable": True}), draw_gains(3)))


class ThreeExchanges(Counting):
    exchanges = 3

    def reprice(self, state, interference):
        return 0.0


class NoGradient(sinrlab.Rule):
    def start(self):
        return {"y": 0.0, "price": 0.0}

    def step(self, state, gradient, interference, price_sum):
        return state


class VectorState(Base):
    def step(self, state, gradient, interference, price_sum):
        return state | {"before": np.zeros(4)}


class ScalarConstructor(Counting):
    def __init__(self, link, options):
        super().__init__(link, options)
        self.top = math.log(link.p_max)


@pytest.mark.parametrize("run", [inline, cluster])
@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (ThreeExchanges, "`exchanges` is 3"),
        (NoGradient, "no method `gradient`.*self.ops"),
        (VectorState, "4 numbers for 'before'.*self.ops"),
        (ScalarConstructor, "in `__init__`.*self.ops"),
    ],
)
def test_what_a_rule_cannot_be_is_refused_with_the_line_and_the_way_out(rule, cause, run):
    with pytest.raises(sinrlab.InputError, match=rf"test_users_rules\.py:\d+\).*{cause}.*Policy"):
        run(network_for(rule, draw_gains(3)))
