"""Running one batch of trials, and measuring each. A row is the same whichever engine or machine made it."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ...coordinator.engines.divergence import StateRange
from ...coordinator.engines.inline import InlineEngine
from ...coordinator.engines.setup import link_settings
from ...coordinator.log.trace import Trace
from ...coordinator.radio.network import LIMIT_TOLERANCE_DB
from ...coordinator.radio.timeline import Timeline
from ...coordinator.reference.newton import SolverError
from ...coordinator.results.diagnosis import require_feasible
from ...coordinator.results.measures import Averages
from ...coordinator.results.points import finite
from ...coordinator.results.summary import POINTS, point_of
from ...coordinator.results.tracking import GAP_TOLERANCE_DB, Target, stayed, target_of
from ...coordinator.scenario.model import Scenario
from ...coordinator.session import Observer
from ...nodes.base.errors import InfeasibleError, SinrlabError
from ...nodes.base.numerics import Array, Mask, Value
from ...nodes.runtime.host import register_packed
from ..deploy import runner
from ..deploy.venues import Deployment

Row: TypeAlias = dict[str, Any]

POINT_METRICS = ("utility", "gap_db", "violation", "excess_db", "protection_db")
METRICS = ("settled_at", "breach_share", "worst_excess_db", *(f"{p}_{m}" for p in POINTS for m in POINT_METRICS))
_BLOCK_VALUES = 2**14


@dataclass(frozen=True)
class Batch:
    scenario: Scenario
    seeds: list[int]
    force: bool
    optimum: bool | None
    plugins: str | None = None
    cluster_folder: Path | None = None
    """Where the runs go, if they are to use real processes."""


def _protected(scenario: Scenario) -> Mask:
    """The primary users: by role, else the links with an interference limit, else all."""
    links = scenario.network.links
    by_role = np.array([(link.role or "").lower() in ("primary", "pu") for link in scenario.links])
    by_limit = np.isfinite(links.interference_max).any(axis=0) | np.isfinite(links.interference_total_max)
    return by_role if by_role.any() else by_limit if by_limit.any() else np.ones(scenario.size, dtype=bool)


class _Meter:
    """Follows trials slot by slot; arrays are `[slot, seed, channel, link]`."""

    def __init__(self, timeline: Timeline, trials: int, optimum: bool | None) -> None:
        scenario = timeline.scenario
        self._timeline = timeline
        self._slots = scenario.spec.algorithm.slots
        self._final = timeline.span_at(self._slots)
        self._target: Target | None = None
        if runner.wants_optimum(scenario, optimum):
            try:
                self._target = target_of(self._final.network, scenario.spec.algorithm.method)
            except SolverError:
                self._target = None
        self._breaches, self._worst = np.zeros(trials), np.zeros(trials)
        self._settled_at = np.full(trials, self._final.first)

    def add(self, first: int, y: Array, power: Array) -> None:
        for span in self._timeline.spans(first, first + len(y)):
            if not span.members:
                continue
            part = slice(span.first - first, span.end - first)
            members = slice(None) if len(span.members) == y.shape[-1] else span.members
            on_air = power[part][..., members]
            excess = span.network.worst_excess_db(on_air)
            self._breaches += (excess > LIMIT_TOLERANCE_DB).sum(axis=0)
            self._worst = np.maximum(self._worst, excess.max(axis=0))
            if self._target is not None and span.first >= self._final.first:
                own = y[part][..., members]
                if not on_air.all():
                    excess = span.network.worst_excess_db(np.exp(own))
                reached = (np.abs(self._target.gap_db(own)) <= GAP_TOLERANCE_DB) & (excess <= LIMIT_TOLERANCE_DB)
                following = np.arange(span.first, span.end)[:, None] + 1
                self._settled_at = np.maximum(self._settled_at, (following * ~reached).max(axis=0))

    def rows(self, points: dict[str, tuple[Array, Array | None]]) -> list[Row]:
        """`points` hold the final span's members."""
        network, nothing = self._final.network, np.full(len(self._worst), np.nan)
        settled = stayed(self._settled_at, self._final.first, self._slots + 1) & (self._target is not None)
        columns: dict[str, Value] = {
            "settled_at": np.where(settled, self._settled_at, np.nan),
            "breach_share": self._breaches / (self._slots + 1),
            "worst_excess_db": self._worst,
        }
        protected = _protected(self._timeline.scenario)[self._final.members]
        for name, (y, z) in points.items() if self._final.members else ():
            excesses = [
                excess[..., protected].max(axis=(1, 2), initial=0.0) for excess in network.excess_db(np.exp(y)).values()
            ]
            columns |= {
                f"{name}_utility": network.utility(network.sinr(np.exp(y))),
                f"{name}_gap_db": nothing if self._target is None else self._target.gap_db(y),
                f"{name}_violation": network.violation(y, z),
                f"{name}_excess_db": network.worst_excess_db(np.exp(y)),
                f"{name}_protection_db": np.max([np.zeros(len(y)), *excesses], axis=0),
            }
        trials = range(len(nothing))
        return [_outcome("finished") | {name: finite(values[i]) for name, values in columns.items()} for i in trials]


def _outcome(status: str, message: str = "") -> Row:
    return {"status": status, **dict.fromkeys(METRICS), "message": message}


def _inline(timeline: Timeline, seeds: list[int], optimum: bool | None) -> list[Row]:
    scenario = timeline.scenario
    slots = scenario.spec.algorithm.slots
    engine = InlineEngine(timeline, link_settings(timeline, seeds))
    group = engine.group
    meter, sane = _Meter(timeline, len(seeds), optimum), StateRange(scenario, group.layout)
    averaged = ("y", "z") if group.rule.relaxed else ("y",)
    averages = {
        name: Averages(scenario.spec.algorithm.forgetting, np.stack([group.state[name]] * 2)) for name in averaged
    }
    block = np.empty((2, max(1, min(256, _BLOCK_VALUES // math.prod(group.shape))), *group.shape))
    diverged: dict[int, str] = {}
    for slot in range(slots + 1):
        if not sane.surely_holds(group.state):
            table = np.empty((group.layout.rows, *group.shape))
            group.fill(table)
            for trial in set(sane.failing(table)) - diverged.keys():
                diverged[trial] = str(sane.error(table[:, trial], slot, group.rule.step_size))
            if len(diverged) == len(seeds):
                return [_outcome("diverged", diverged[trial]) for trial in range(len(seeds))]
        place = slot % block.shape[1]
        block[0, place], block[1, place] = group.state["y"], group.power
        if place == block.shape[1] - 1 or slot == slots:
            meter.add(slot - place, block[0, : place + 1], block[1, : place + 1])
        if slot < slots:
            for name, average in averages.items():
                average.add(group.state[name])
            engine.step(slot)
    members = timeline.members(slots)
    own = {name: np.stack([group.state[name], *averages[name].values])[..., members] for name in averaged}
    rows = meter.rows({point: (own["y"][i], own["z"][i] if "z" in own else None) for i, point in enumerate(POINTS)})
    return [_outcome("diverged", diverged[trial]) if trial in diverged else row for trial, row in enumerate(rows)]


def _on_cluster(timeline: Timeline, folder: Path, optimum: bool | None) -> Row:
    summary = runner.start(timeline.scenario, "cluster", Deployment(), folder, True, False, Observer())
    if summary["status"] == "interrupted":
        raise KeyboardInterrupt
    if summary["status"] == "failed":
        raise SinrlabError(summary["error"])
    if summary["status"] == "diverged":
        return _outcome("diverged", summary["error"])
    trace, meter = Trace(Path(summary["folder"], "trace.bin")), _Meter(timeline, 1, optimum)
    for records in trace.blocks():
        y, power = (trace.header.column(records, name)[:, None] for name in ("y", "power"))
        meter.add(int(records["slot"][0]), y, power)
    last, span = trace.at([trace.count - 1]), timeline.span_at(trace.count - 1)
    return meter.rows({point: point_of(trace.header, last, point, span) for point in POINTS})[0]


def run_batch(batch: Batch) -> list[Row]:
    """One row a seed. Seeds share a batch only where the network does not depend on the seed."""
    if batch.plugins is not None:
        register_packed(batch.plugins)
    timeline = Timeline(batch.scenario)
    try:
        if not batch.force:
            require_feasible(timeline)
    except InfeasibleError as error:
        return [_outcome("infeasible", str(error).removeprefix(f"{batch.scenario.source}: ")) for _ in batch.seeds]
    with np.errstate(all="ignore"):
        if batch.cluster_folder is not None:
            return [_on_cluster(timeline, batch.cluster_folder, batch.optimum)]
        return _inline(timeline, batch.seeds, batch.optimum)
