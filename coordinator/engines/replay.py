"""Checks that the scenario in a run folder of format 1 is the one that made its trace.

Later formats store fingerprints for this. Format 1 has none, so parts of the run are computed again
and compared.
"""

import numpy as np

from ...nodes.link.report import ReportLayout
from ...nodes.link.settings import LinkSettings
from ..log.folder import RunFolder
from ..log.trace import Trace, TraceHeader
from ..results.metrics.evaluator import Evaluator
from ..results.metrics.point_metrics import SumUtility
from ..scenario.model import Scenario
from .simulation import Simulation

# Rounding can grow in a long run under noise, so only its start is computed again.
_SLOTS_REPLAYED = 200
_SLOTS_SAMPLED = 50
_ITERATE_TOLERANCE = 1e-6
_UTILITY_TOLERANCE = 1e-9


def mismatch(folder: RunFolder, scenario: Scenario, settings: LinkSettings) -> str | None:
    """A phrase for what differs between the scenario and the stored run, if anything does."""
    if not folder.trace_path.exists():
        return None
    trace = Trace(folder.trace_path)
    if not trace.count:
        return None
    summary = folder.summary() or {}
    if not _has_same_shape(scenario, trace.header):
        return "its links or its method"
    if "faults" in summary:
        stored_faults = [(fault["kind"], fault["on"]) for fault in summary["faults"]]
        if stored_faults != [(fault.kind, fault.on) for fault in scenario.faults]:
            return "its faults"
    # From the first round that a link really missed, the run cannot be computed again.
    missed = [event["slot"] for event in folder.events() if event.get("event") == "link_missed"]
    end_slot = min(trace.count, _SLOTS_REPLAYED, *missed)
    with np.errstate(all="ignore"):
        if not _has_same_utilities(scenario, trace):
            return "its gains, noise or utilities"
        if end_slot > 0 and not _has_same_start(scenario, settings, trace, end_slot):
            return "its first slots come out differently"
    return None


def _has_same_shape(scenario: Scenario, header: TraceHeader) -> bool:
    return (
        header.links == scenario.size
        and header.channels == scenario.channels
        and header.primal + header.dual == ReportLayout(scenario.rule).variables
    )


def _has_same_utilities(scenario: Scenario, trace: Trace) -> bool:
    """Whether the scenario gives the stored utilities, in slots spread over the whole run.

    A utility depends on the gains of its slot, so this also tests changes late in the run.
    """
    slots = np.unique(np.linspace(0, trace.count - 1, _SLOTS_SAMPLED).astype(int))
    for slot in slots.tolist():
        record = trace.at([slot])[0]
        span = scenario.timeline.span_at(slot)
        if not span.members:
            continue
        # The stored utility may be that of the iterate, or that of the transmitted power.
        iterate = np.exp(trace.header.column(record, "y"))
        transmitted = trace.header.column(record, "power")
        evaluator = Evaluator.of(scenario)
        utilities = [
            SumUtility().of(evaluator.allocation(span, power)) for power in (iterate, transmitted)
        ]
        tolerance = _UTILITY_TOLERANCE
        if not np.isclose(utilities, record["utility"], rtol=tolerance, atol=tolerance).any():
            return False
    return True


def _has_same_start(
    scenario: Scenario, settings: LinkSettings, trace: Trace, end_slot: int
) -> bool:
    """Whether the inline engine gives the stored log powers in the slots before `end_slot`."""
    simulation = Simulation(scenario.timeline, settings, "inline")
    for slot in range(end_slot):
        if slot > 0:
            simulation.step()
        computed = simulation.links.state("y")
        stored = trace.header.column(trace.at([slot]), "y")
        if not np.allclose(computed, stored, rtol=_ITERATE_TOLERANCE, atol=_ITERATE_TOLERANCE):
            return False
    return True
