"""The warning about links whose transmitter does not reach their own receiver."""

import numpy as np

from ...nodes.base.notices import Notice
from ...nodes.base.numerics import Mask
from ...nodes.problem.params import LEAST_DIRECT_GAIN
from ...nodes.wire.addresses import format_links
from ..scenario.model import Scenario


def no_path_notices(scenario: Scenario) -> list[Notice]:
    """One warning if a link that is ever active lacks a direct gain on some channel or slot."""
    if scenario.timeline.is_ordinary:
        return []
    recording = scenario.recording
    # Both masks are `[channel, link]`.
    if recording is None:
        ever_has_path = always_has_path = scenario.network.links.has_path
        where = "on some channels, and send nothing on those"
    else:
        ever_has_path = recording.direct_of(recording.ever.astype(np.float64)) > 0
        always_has_path = recording.direct_of(recording.lowest) >= LEAST_DIRECT_GAIN
        where = "in some samples of the series, and send nothing on a channel while it has none"
    never = ~_on_any_channel(ever_has_path)
    partly = _on_any_channel(~always_has_path) & ~never

    findings: list[tuple[Mask, str]] = [
        (never, "have no path (a direct gain of zero), and are off"),
        (partly, f"have no path {where}"),
    ]
    if recording is None:
        findings += _paths_lost_in_changes(scenario)
    ever_active = np.any([epoch.active[: scenario.size] for epoch in scenario.epochs], axis=0)
    clauses: list[str] = []
    for links, finding in findings:
        affected = np.flatnonzero(links & ever_active).tolist()
        if affected:
            clauses.append(f"link(s) {format_links(affected)} {finding}")
    if never.all():
        clauses.append("that is every link, so check that the gains include the direct ones")
    return [Notice("no_path", "; ".join(clauses))] if clauses else []


def _on_any_channel(mask: Mask) -> Mask:
    """`[link]` from `[channel, link]`."""
    return np.logical_or.reduce(mask, axis=0)


def _paths_lost_in_changes(scenario: Scenario) -> list[tuple[Mask, str]]:
    """For each scheduled change, the links that lose a path in it, and the words for that."""
    findings: list[tuple[Mask, str]] = []
    had_path = scenario.network.links.has_path
    for slot in scenario.timeline.epoch_starts[1:]:
        has_path = scenario.timeline.planned_at(slot).links.has_path
        findings.append((_on_any_channel(had_path & ~has_path), f"lose a path at slot {slot}"))
        had_path = has_path
    return findings
