"""The part of a run's summary that its trace cannot tell: its status, and what was counted."""

from collections.abc import Mapping

import numpy as np

from ....nodes.base.notices import Notice, notices_json
from ....nodes.faults.receiver import RECEIVER_COUNTS
from ....nodes.plugins.code_in_use import other_values_notice
from ....nodes.rules.layout import StateLayout
from ....nodes.wire.messages import DROP_REASONS
from ...log.checkpoint import Checkpoint
from ...log.folder import RunFolder
from ...scenario.model import Scenario
from ..schema import FaultCount, RunOutcome, Status, Traffic
from .signalling import bits_per_link_slot


def outcome_of(
    folder: RunFolder,
    scenario: Scenario,
    status: Status,
    error: str | None = None,
    slots_per_second: float | None = None,
    checkpoint: Checkpoint | None = None,
    notices: list[Notice] | None = None,
) -> RunOutcome:
    """How a run went. The links' counts come from its last checkpoint, and are None without one."""
    faults = scenario.faults
    counts = _link_counts(checkpoint, len(faults) + len(RECEIVER_COUNTS))
    fault_counts = [
        FaultCount(kind=fault.kind, on=fault.on, count=count)
        for fault, count in zip(faults, counts[: len(faults)], strict=True)
    ]
    traffic = checkpoint.traffic if checkpoint else {}
    all_notices = (notices or []) + _differing_code_notices(folder)
    bits = None
    clipped = None
    if checkpoint is not None:
        bits = bits_per_link_slot(scenario, checkpoint.slot)
        if scenario.method.is_policy:
            clipped = _clipped_powers(scenario, checkpoint, folder.about["engine"])
    if clipped:
        text = f"{clipped:,} of the policy's powers were outside the limits, and were clipped"
        all_notices.append(Notice("power_clipped", text))
    distinct_notices = list(dict.fromkeys(all_notices))
    return RunOutcome(
        status=status,
        error=error,
        slots_per_second=slots_per_second,
        faults=fault_counts,
        receiver=dict(zip(RECEIVER_COUNTS, counts[len(faults) :], strict=True)),
        messages=_traffic_summary(traffic),
        missed_rounds=traffic.get("missed_rounds", 0),
        engine=folder.about["engine"],
        folder=str(folder.path.absolute()),
        bits_per_link_slot=bits,
        clipped_powers=clipped,
        **notices_json(distinct_notices),
    )


def _link_counts(checkpoint: Checkpoint | None, length: int) -> list[int | None]:
    """The counts of the faults and then of the receivers, summed over all links."""
    if checkpoint is None:
        return [None] * length
    # The report of each group of links ends in its counts, as 8-byte floats.
    of_groups = [np.frombuffer(report[-8 * length :], "<f8") for report, _ in checkpoint.groups]
    return [int(count) for count in np.sum(of_groups, axis=0)]


def _clipped_powers(scenario: Scenario, checkpoint: Checkpoint, engine: str) -> int:
    """Each link counts its own in its state. A report starts with `[row, channel, link]`."""
    row = StateLayout(scenario.rule).state.index("clipped")
    links_per_group = scenario.size if engine == "inline" else 1
    start = row * scenario.channels * links_per_group
    total = 0.0
    for report, _ in checkpoint.groups[: scenario.size // links_per_group]:
        total += np.frombuffer(report, "<f8")[start : start + links_per_group].sum()
    return int(total)


def _traffic_summary(traffic: Mapping[str, int]) -> Traffic:
    def count(name: str) -> int:
        return traffic.get(name, 0)

    return Traffic(
        sent=count("to_links") + count("from_links") + count("direct_prices"),
        bytes=count("to_links_bytes") + count("from_links_bytes") + count("direct_price_bytes"),
        to_links=count("to_links"),
        from_links=count("from_links"),
        direct_prices=count("direct_prices"),
        dropped={reason: count(reason) for reason in DROP_REASONS},
    )


def _differing_code_notices(folder: RunFolder) -> list[Notice]:
    """A warning for each node that was found to run another version of a plug-in."""
    return [
        other_values_notice(event["plugin"], f"the node of link {event['link']}")
        for event in folder.events()
        if event["event"] == "code_differs"
    ]
