"""The three kernels give the same bits, and the chooser picks the one that the manual names."""

import json
import math

import numpy as np
import pytest
from support import cluster, document, inline

import sinrlab.launch as sinrlab
from sinrlab.coordinator.engines.setup import link_settings
from sinrlab.nodes.base.broadcasting import ValueForm
from sinrlab.nodes.kernels.choice import KernelChoice, choose_kernel, is_traceable
from sinrlab.nodes.rules.adaptive.many_channels import AugmentedChannels
from sinrlab.nodes.rules.adaptive.one_channel import Augmented

METHODS = ["augmented", "gradient", "wmmse", "adp", "open-loop", "random-power"]
UTILITIES = [
    {},
    {"defaults.utility": "alpha", "defaults.alpha": -1.0},
    {"defaults.utility": "loglog"},
]


def kernels_for(example, keys, links, names, floats, rounding):
    scenario = sinrlab.scenario(example, {"algorithm.step": None} | keys)
    settings = link_settings(scenario, [0]).select(*links)
    problem = settings.local_problem(scenario.timeline.csi_at(0).select(*links))
    form = ValueForm((1, problem.channels, problem.link_count), floats)
    choices = [KernelChoice(name, "", floats, rounding) for name in names]
    return [choice.build(settings.rule_factory, problem, form) for choice in choices], form


def assert_same_steps(kernels, form, errors):
    """On feedback that wanders, jumps, and is now and then 0 or huge."""
    random = np.random.default_rng(1)
    levels = np.zeros((2, *form.shape))
    layout = kernels[0].layout
    rows = [[*kernel.start(), *[0.0] * (len(layout.variables) + 1)] for kernel in kernels]
    for slot in range(120):
        levels += random.normal(0, 0.02 if slot % 40 < 30 else 1, levels.shape)
        interference = form.of(1e-4 * np.exp(levels[0]))
        price_sum = form.of(np.exp(levels[1]) * {50: 0.0, 110: 1e200}.get(slot, 1.0))
        with np.errstate(all="ignore"):
            prices = [
                kernel.reprice(state, interference)
                for kernel, state in zip(kernels, rows, strict=True)
            ]
            rows = [
                kernel.step(state, interference, [price_sum], errors)
                for kernel, state in zip(kernels, rows, strict=True)
            ]
        tables = [
            [form.full(value) for value in (*state, price)]
            for state, price in zip(rows, prices, strict=True)
        ]
        for table in tables[1:]:
            np.testing.assert_array_equal(table, tables[0])


def biased(gradient):
    return [gradient[0] + 0.01, *gradient[1:]]


@pytest.mark.sampled
@pytest.mark.parametrize("errors", [None, biased])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("example", ["paper", "typical"])
def test_one_links_trace_gives_the_bits_of_the_rule_as_written(example, method, errors):
    for link in (0, 1, 4):
        keys = {"algorithm.method": method}
        assert_same_steps(
            *kernels_for(example, keys, (link, 1), ["as written", "traced"], True, "math"), errors
        )


@pytest.mark.sampled
@pytest.mark.parametrize("utility", UTILITIES)
@pytest.mark.parametrize("method", ["augmented", "gradient", "wmmse", "foschini-miljanic"])
@pytest.mark.parametrize("example", ["paper", "typical"])
def test_all_kernels_agree_on_a_group_of_links(example, method, utility):
    keys = {"algorithm.method": method, "defaults.sinr_min": "-20 dB"} | utility
    names = ["arrays", "traced", "as written"]
    assert_same_steps(*kernels_for(example, keys, (0, 3), names, False, "numpy"), biased)


@pytest.mark.sampled
@pytest.mark.parametrize("channels", [3, 9])
@pytest.mark.parametrize("link", range(4))
@pytest.mark.parametrize("method", ["augmented", "gradient"])
def test_a_trace_for_each_channel_gives_the_bits_of_arrays(method, link, channels):
    keys = {"algorithm.method": method, "channels": channels}
    assert_same_steps(
        *kernels_for("channels", keys, (link, 1), ["arrays", "traced"], False, "numpy"), biased
    )


class Same(Augmented):
    pass


class Tuned(Augmented):
    default_step = 0.5


class Changed(Augmented):
    def step(self, state, gradient, interference, price_sum):
        return super().step(state, gradient, interference, price_sum)


class Vouched(Changed):
    traceable = True


def test_only_a_class_that_adds_no_code_inherits_tracing():
    assert [is_traceable(kind) for kind in (Same, Tuned, Changed, Vouched)] == [
        True,
        True,
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("example", "rule", "expected"),
    [
        ("paper", Augmented, {"cluster": "traced", "inline": "traced", "sweep": "arrays"}),
        ("paper", Same, {"cluster": "traced", "inline": "traced", "sweep": "arrays"}),
        (
            "paper",
            Changed,
            {"cluster": "as written", "inline": "as written", "sweep": "as written"},
        ),
        (
            "channels",
            AugmentedChannels,
            {"cluster": "traced", "inline": "arrays", "sweep": "arrays"},
        ),
    ],
)
def test_the_choice_of_a_kernel(example, rule, expected):
    built = rule(sinrlab.scenario(example).network.local, sinrlab.scenario(example).method.options)
    assert {engine: choose_kernel(built, engine).name for engine in expected} == expected


def test_a_subclass_without_code_gives_the_digest_of_its_parent():
    sinrlab.register("same", Same)
    runs = [inline(settings={"algorithm.method": name}, slots=50) for name in ("same", "augmented")]
    assert runs[0].digest == runs[1].digest


class Saturating(sinrlab.Utility):
    def value(self, sinr, ops):
        return -1 / sinr

    def slope(self, sinr, ops):
        return 1 / sinr


@pytest.mark.sampled
@pytest.mark.parametrize(("run", "expected"), [(inline, "arrays"), (cluster, "as written")])
def test_the_log_has_the_kernel_and_the_reason(run, expected):
    sinrlab.register("saturating", Saturating)
    result = run(document(), settings={"defaults.utility": "saturating"}, slots=5)
    events = [
        json.loads(line) for line in (result.folder / "events.jsonl").read_text().splitlines()
    ]
    (event,) = [event for event in events if event["event"] == "kernel"]
    assert (event["kernel"], event["reason"]) == (expected, "a utility is not declared traceable")
    assert math.isfinite(result.last.utility)
