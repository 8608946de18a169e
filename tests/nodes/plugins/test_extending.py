"""A rule, a limit or a metric is one class, and a user's code means the same on both engines."""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from support import GAINS, cli, cluster, document, inline, same_iterates

import sinrlab.launch as sinrlab
from sinrlab.coordinator.engines.setup import link_settings

FREE = document([{"weight": 0.2}, {}, {}])
CROSS = np.array(GAINS) - np.diag(np.diag(GAINS))


class Best(sinrlab.Rule):
    """Moves part of the way to the power at which the marginal utility is the price paid."""

    def start(self):
        return {"y": self.link.y_init, "price": 0.0}

    def wanted(self, state, price_sum):
        return self.link.weight / (price_sum + 1e-9)

    def gradient(self, state, interference, price_sum):
        return {"y": state["y"] - self.link.project_y(self.ops.log(self.wanted(state, price_sum)))}

    def step(self, state, gradient, interference, price_sum):
        return {"y": state["y"] - 0.5 * gradient["y"], "price": self.link.weight / interference}


def using(rule, content=FREE, **parameters):
    sinrlab.register(name := rule.__name__.lower(), rule)
    return sinrlab.scenario(
        content,
        {f"algorithm.{k}": v for k, v in {"method": name, "slots": 60, **parameters}.items()},
    )


def codes(result):
    return [warning.code for warning in result.warnings]


@dataclass(frozen=True)
class Shy(Best):
    restraint: float = 1.0

    def __post_init__(self):
        if self.restraint <= 0:
            raise ValueError("restraint must be positive")

    def wanted(self, state, price_sum):
        return super().wanted(state, price_sum) / self.restraint


@pytest.mark.long
def test_a_rules_fields_are_keys_of_the_algorithm():
    run = cluster(using(Shy, restraint=4))
    same_iterates(run, inline(run.folder))
    assert run.last.power_mw[0] < inline(using(Shy)).last.power_mw[0] / 3
    assert "restraint = 1.0" in (inline(using(Shy)).folder / "scenario.toml").read_text()
    swept = sinrlab.sweep(
        using(Shy), {"algorithm.restraint": [1, 4]}, seeds=1, workers=1, figures=()
    )
    assert swept.rows[1]["last_utility"] == pytest.approx(run.last.utility)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"restriant": 2}, "algorithm.restriant: unknown key; did you mean 'restraint'"),
        ({"restraint": "much"}, "algorithm.restraint: input should be a valid number"),
        ({"restraint": -1}, "restraint must be positive"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(sinrlab.InputError, match=message):
        using(Shy, **parameters)


class Telling(Best):
    """Publishes its interference too, and logs the sum that it gets of the others'."""

    publishes = ("price", "load")
    dual = ("told",)

    def start(self):
        return super().start() | {"load": 0.0, "told": 0.0}

    def gradient(self, state, interference, price_sum):
        return super().gradient(state, interference, price_sum) | {"told": state["load_sum"]}

    def step(self, state, gradient, interference, price_sum):
        moved = super().step(state, gradient, interference, price_sum)
        return moved | {"load": interference, "told": state["load_sum"]}


@pytest.mark.long
@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize(
    "settings",
    [{}, {"algorithm.exchange": "reversed"}, {"cluster.topology": "direct"}],
    ids=["relay", "reversed", "direct"],
)
def test_a_second_published_value_arrives_with_the_price(settings, channels):
    channel = {"gains": np.array([GAINS] * channels), "rows": "transmitter"}
    scenario = using(Telling, FREE | {"channels": channels, "channel": channel}).changed(settings)
    series = inline(scenario, slots=9).series()
    assert series["told"][1:] == pytest.approx(
        np.einsum("ij,tj...->ti...", CROSS, series["load"][:-1])
    )
    faults = [
        "drop:probability=0.4",
        "delay:delay=1",
        "gaussian:price:std=1,mode=db",
        "sleep:probability=0.1",
    ]
    short = cluster(scenario, faults=faults, slots=20)
    same_iterates(
        extended := sinrlab.resume(short.folder, slots=30),
        arrays := inline(scenario, faults=faults, slots=30),
    )
    assert extended.series()["told"] == pytest.approx(arrays.series()["told"])


def test_published_values_are_lost_together():
    class Twins(Telling):
        def step(self, state, gradient, interference, price_sum):
            moved = super().step(state, gradient, interference, price_sum)
            return moved | {"load": moved["price"], "told": state["load_sum"] - price_sum}

    assert (
        not inline(using(Twins), faults=["drop:probability=0.5", "delay:delay=0,jitter=2"])
        .series()["told"]
        .any()
    )


class Dividing(Best):
    def wanted(self, state, price_sum):
        return self.ops.where(price_sum > 0, self.link.weight / price_sum, self.link.p_max)


class Negating(Best):
    def wanted(self, state, price_sum):
        return self.ops.where(~(price_sum > 0), 0.3, self.link.weight / (price_sum + 1e-9))


class Rooting(Best):
    def wanted(self, state, price_sum):
        ops, surplus = self.ops, price_sum - 1.0
        return ops.where(
            surplus > 0,
            1 / (1 + surplus**0.5 + ops.sqrt(surplus) + 1 / ops.maximum(surplus, 0.0)),
            0.5,
        )


@pytest.mark.sampled
@pytest.mark.parametrize("rule", [Dividing, Negating, Rooting])
def test_a_branch_that_is_not_taken_may_be_infinite_on_either_engine(rule):
    same_iterates(inline(using(rule)), cluster(using(rule)))


class Averaging(Best):
    def wanted(self, state, price_sum):
        return super().wanted(state, np.mean(price_sum))


class Sharing(Best):
    def wanted(self, state, price_sum):
        return super().wanted(state, price_sum) * np.max(self.link.weight)


@pytest.mark.sampled
@pytest.mark.parametrize("rule", [Averaging, Sharing])
def test_a_reduction_in_a_rule_sees_only_its_own_link(rule):
    same_iterates(inline(using(rule)), cluster(using(rule)))


@pytest.mark.parametrize("rule", [Averaging, Sharing])
@pytest.mark.parametrize("start", [inline, cluster, lambda scenario: sinrlab.sweep(scenario)])
def test_a_traceable_rule_that_would_mix_links_is_refused(rule, start):
    traceable = type("Traceable", (rule,), {"traceable": True})
    with pytest.raises(sinrlab.InputError, match=r"test_extending.py:\d+.* mix the links"):
        start(using(traceable))
    assert not Path("logs").exists()


def test_a_fault_that_mixes_links_is_refused_and_dice_draw_a_warning():
    @dataclass(frozen=True)
    class Level(sinrlab.ValueFault):
        def distort(self, value, site):
            return value * 0 + np.mean(value)

    class Dice(Best):
        def wanted(self, state, price_sum):
            return super().wanted(state, price_sum) * np.random.default_rng().uniform(0.5, 1)

    sinrlab.register("level", Level)
    with pytest.raises(sinrlab.InputError, match="'level' is not local"):
        inline(faults=["level:sinr:slots=[500]"])
    assert "unrepeatable_code" in codes(inline(using(Dice)))


@pytest.mark.long
def test_a_global_gain_matrix_is_named():
    def crowding():
        return CROSS.sum()

    class Peeking(Best):
        def wanted(self, state, price_sum):
            return super().wanted(state, price_sum) / (1 + crowding())

    (warning,) = [one for one in cluster(using(Peeking)).warnings if one.code == "global_knowledge"]
    assert "'peeking' names CROSS" in warning.text
    assert "by chance" in warning.text
    assert "global_knowledge" not in codes(inline(using(Best)))


def test_a_link_gets_only_the_faults_that_it_applies():
    faults = [
        "drop:probability=0.1,receivers=[1,2]",
        "lie:senders=[2,3],factor=7",
        "crash:links=[3],slots=[77]",
    ]
    settings = link_settings(sinrlab.scenario(document(), faults=faults), [0])
    sent = [settings.select(link).to_wire()["faults"] for link in range(3)]
    assert [[fault["kind"] for fault in faults] for faults in sent] == [
        ["drop"],
        ["drop", "lie"],
        ["lie", "crash"],
    ]
    assert {
        fault[key] for faults in sent for fault in faults for key in ("senders", "receivers")
    } == {None}


class Fixed(sinrlab.Rule):
    publishes = ()

    def start(self):
        return {"y": self.link.y_init}

    def gradient(self, state, interference, price_sum):
        return {"y": state["y"] - self.link.y_max + 1}

    def step(self, state, gradient, interference, price_sum):
        return {"y": state["y"] - gradient["y"]}


def test_a_rule_with_no_optimum_gets_advice_that_fits():
    class Aimless(Fixed):
        objective = None
        defends = ("p_max",)

    (undeclared,) = inline(using(Fixed), optimum=True).warnings
    assert "more slots will not help" in undeclared.text
    assert "objective = None" in undeclared.text
    declared = cluster(using(Aimless), optimum=True, until_settled=True)
    assert (declared.slots, declared.settled, declared.warnings) == (20, True, [])
    assert declared.last.gap_db > 0.1
    assert "limit_ignored" in codes(inline(using(Aimless, document())))
    with pytest.raises(sinrlab.InputError, match="uses no 'price'"):
        inline(using(Fixed), faults=["drop:probability=0.1"])


def test_a_rule_that_breaks_its_budget_is_shown_to():
    class Loud(Fixed):
        def step(self, state, gradient, interference, price_sum):
            return {"y": self.link.y_max + np.log(2)}

    assert inline(using(Loud)).last.limits_broken[0] == {
        "link": 1,
        "limit": "p_max",
        "by_db": pytest.approx(3.0103),
    }
    assert "*3.010" in cli("resume", inline(using(Loud)).folder, "--details").stdout


def test_a_utility_that_is_not_concave_draws_one_warning_from_runs_and_sweeps():
    class Shannon(sinrlab.Utility):
        def value(self, sinr, ops):
            return ops.log1p(sinr)

        def slope(self, sinr, ops):
            return sinr / (1 + sinr)

    sinrlab.register("shannon", Shannon)
    scenario = sinrlab.scenario(document([{"utility": "shannon"}] * 3), {"algorithm.slots": 60})
    swept = sinrlab.sweep(scenario, seeds=2, workers=1, figures=())
    assert swept.warnings == inline(scenario, optimum=True).warnings
    assert (codes(swept), swept.column("status").tolist()) == (["no_optimum"], ["finished"] * 2)


NEW_CLASSES = """
from sinrlab.nodes.problem.limits import ReceiverLimit, kind_of_limit

@kind_of_limit
class SignalMax(ReceiverLimit):
    key, quantity = "signal_max", "Signal dBm"
    of_signal, of_interference = 1.0, 0.0

from sinrlab.coordinator.results.metrics.base import PointMetric
from sinrlab.coordinator.results.metrics.point_metrics import point_metric

@point_metric
class TotalPower(PointMetric):
    key, title = "total_mw", "Total mW"

    def of(self, at):
        return at.power.sum(axis=(-2, -1))

import numpy as np
import sinrlab.launch as sinrlab
from sinrlab.launch.cli import main

keys = {"rows": "receiver", "noise": "0.1 mW", "p_max": "1 mW", "signal_max": ["0.5 mW", None]}
for gains in ([[2, 0.1], [0.1, 1]], [[[2, 0.1], [0.1, 1]]] * 2):
    solved = sinrlab.solve(sinrlab.from_arrays(gains, **keys))
    assert solved.summary["solver"] == "clarabel"
    assert np.isclose(solved.optimum.power_mw[0].sum(), 0.25)
conflicts = sinrlab.check(sinrlab.from_arrays(np.eye(2), sinr_min="8 dB", **keys))["conflicts"]
assert {conflict["limit"] for conflict in conflicts} == {"signal_max", "sinr_min"}
run = sinrlab.run(sinrlab.from_arrays(np.eye(2), **keys), engine="inline", slots=50, out="run")
assert "limit_ignored" in run.summary["warning_codes"]
assert run.last.limits_broken[0]["limit"] == "signal_max"
assert np.isclose(run.last.total_mw, 2) and run.series()["total_mw"][-1] == run.last.total_mw
page = sinrlab.report(run, figures=["svg"]).read_text()
assert "Total mW" in page and "Signal dBm" in page
main(["sweep", "run", "--seeds", "2", "--workers", "1", "--figures", "svg", "--out", "swept",
      "--details"])
"""


@pytest.mark.long
def test_one_class_adds_a_kind_of_limit_and_one_a_metric(start):
    assert "Total mW" in start("-c", NEW_CLASSES, program=sys.executable).ends().stdout
    assert "weighted_total_mw" in Path("swept/trials.csv").read_text()
    for figure in ("swept/accuracy.svg", "run/report-figures/utility.svg"):
        assert "Total mW" in Path(figure).read_text()
