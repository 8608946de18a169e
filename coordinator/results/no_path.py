"""The warning about links whose transmitter does not reach their own receiver."""

import numpy as np

from ...nodes.base.notices import Notice
from ...nodes.base.numerics import Value
from ...nodes.problem.params import LEAST_DIRECT_GAIN
from ...nodes.wire.addresses import format_links
from ..scenario.model import Scenario


def no_path_notices(scenario: Scenario) -> list[Notice]:
    """One notice if a link that is ever active lacks a direct gain on some channel or in some slot."""
    if scenario.timeline.is_ordinary:
        return []
    recording = scenario.recording
    active = np.any([epoch.active[: scenario.size] for epoch in scenario.epochs], axis=0)
    if recording is None:
        ever = always = scenario.network.links.has_path
        where = "on some channels, and send nothing on those"
    else:
        ever = recording.direct_of(recording.ever.astype(np.float64)) > 0
        always = recording.direct_of(recording.lowest) >= LEAST_DIRECT_GAIN
        where = "in some samples of the series, and send nothing on a channel while it has none"
    never = ~ever.any(axis=0)
    partly = ~always.all(axis=0) & ~never

    def named(links: Value) -> str:
        return f"link(s) {format_links(np.flatnonzero(links & active).tolist())}"

    parts: list[str] = []
    if (never & active).any():
        parts.append(f"{named(never)} have no path (a direct gain of zero), and are off")
    if (partly & active).any():
        parts.append(f"{named(partly)} have no path {where}")
    had_path = scenario.network.links.has_path
    for slot in scenario.timeline.epoch_starts[1:] if recording is None else ():
        has_path = scenario.timeline.planned_at(slot).links.has_path
        lost = (had_path & ~has_path).any(axis=0)
        if (lost & active).any():
            parts.append(f"{named(lost)} lose a path at slot {slot}")
        had_path = has_path
    if never.all():
        parts.append("that is every link, so check that the gains include the direct ones")
    return [Notice("no_path", "; ".join(parts))] if parts else []
