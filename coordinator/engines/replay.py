"""A check of a run folder of format 1, which has no fingerprints: does its scenario give its trace?"""

import numpy as np

from ...nodes.link.report import ReportLayout
from ...nodes.link.settings import LinkSettings
from ..log.folder import RunFolder
from ..log.trace import Trace
from ..results.metrics.evaluator import Evaluator
from ..results.metrics.point_metrics import SumUtility
from ..scenario.model import Scenario
from .simulation import Simulation

# Rounding can grow in a long run under noise, so only its start is computed again.
_SLOTS_REPLAYED = 200
_SAMPLES = 50


def _same_start(scenario: Scenario, links: LinkSettings, trace: Trace, end: int) -> bool:
    simulation = Simulation(scenario.timeline, links, "inline")
    for slot in range(end):
        if slot:
            simulation.step()
        stored = trace.header.column(trace.at([slot]), "y")
        if not np.allclose(simulation.links.state("y"), stored, rtol=1e-6, atol=1e-6):
            return False
    return True


def _same_networks(scenario: Scenario, trace: Trace) -> bool:
    """That format stored the utility of the iterate, which depends on the gains of its slot."""
    for slot in np.unique(np.linspace(0, trace.count - 1, _SAMPLES).astype(int)).tolist():
        record, span = trace.at([slot])[0], scenario.timeline.span_at(slot)
        powers = np.exp(trace.header.column(record, "y")), trace.header.column(record, "power")
        utilities = [
            SumUtility().of(Evaluator.of(scenario).allocation(span, power))
            for power in powers
            if span.members
        ]
        if utilities and not np.isclose(utilities, record["utility"], rtol=1e-9, atol=1e-9).any():
            return False
    return True


def mismatch(folder: RunFolder, scenario: Scenario, links: LinkSettings) -> str | None:
    """What shows that the scenario is not the one that was run."""
    if not folder.trace_path.exists() or not (trace := Trace(folder.trace_path)).count:
        return None
    header, layout, summary = trace.header, ReportLayout(scenario.rule), folder.summary() or {}
    if (header.links, header.channels, header.primal + header.dual) != (
        scenario.size,
        scenario.channels,
        layout.variables,
    ):
        return "its links or its method"
    faults = [(fault.kind, fault.on) for fault in scenario.faults]
    if (
        "faults" in summary
        and [(fault["kind"], fault["on"]) for fault in summary["faults"]] != faults
    ):
        return "its faults"
    missed = [event["slot"] for event in folder.events() if event.get("event") == "link_missed"]
    with np.errstate(all="ignore"):
        if not _same_networks(scenario, trace):
            return "its gains, noise or utilities"
        end = min(trace.count, _SLOTS_REPLAYED, *missed)
        return (
            None
            if not end or _same_start(scenario, links, trace, end)
            else "its first slots come out otherwise"
        )
