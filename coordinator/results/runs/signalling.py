"""What a method's messages cost, in bits broadcast per link per slot.

A number takes 64 bits, unless a `quantise` fault with `bits` acts on it for every listener. The
count is of the payload of a link that is awake. It has no headers, and no SINR feedback.
"""

from itertools import pairwise

import numpy as np

from ....nodes.base.numerics import Array, Mask
from ....nodes.faults.base import Placement
from ....nodes.faults.catalogue import built_in_fault
from ....nodes.faults.values import Quantise
from ....nodes.link.permit_terms import PERMIT_PARTS
from ....nodes.problem.limits import ReceiverLimit
from ....nodes.rules.layout import StateLayout
from ...scenario.model import Scenario

_BITS_OF_A_DOUBLE = 64


def _numbers_sent(scenario: Scenario, layout: StateLayout) -> Array:
    """`[channel, sender]`, for the links and then the monitors, in one slot."""
    numbers = np.zeros((scenario.channels, scenario.processes))
    message = layout.message
    if message.vector_size:
        numbers[0, : scenario.size] = message.vector_size * message.rounds
    elif layout.has_price:
        numbers += message.size
    if scenario.spec.algorithm.protect:
        for is_set in _protected_constraints(scenario):
            numbers[: len(is_set)] += len(PERMIT_PARTS) * is_set
    return numbers


def _protected_constraints(scenario: Scenario) -> list[Mask]:
    """For each kind of constraint at a receiver, who ever has it: `[channel or 1, sender]`."""
    by_key: dict[str, Mask] = {}
    for epoch in scenario.epochs:
        medium = scenario.timeline.planned_at(epoch.first_slot).medium
        for limit, bound in medium.links.limits(ReceiverLimit):
            by_key[limit.key] = np.atleast_2d(limit.is_set(bound)) | by_key.get(limit.key, False)
    return list(by_key.values())


def _quantisers(scenario: Scenario, is_signed: bool) -> list[tuple[Placement, int]]:
    """The faults that shorten a broadcast, each with the bits of one number."""
    quantisers: list[tuple[Placement, int]] = []
    for placement in scenario.faults:
        fault = built_in_fault(placement)
        for_all = placement.probability == 1 and placement.receivers is None
        if isinstance(fault, Quantise) and fault.bits and placement.on == "price" and for_all:
            # The levels of the log scale are magnitudes, so a sign takes one bit more.
            sign_bits = 1 if is_signed and fault.scale == "log" else 0
            quantisers.append((placement, fault.bits + sign_bits))
    return quantisers


def bits_per_link_slot(scenario: Scenario, slots: int | None = None) -> float:
    """The bits of all links and monitors over so many slots, divided by the links and the slots."""
    slots = max(scenario.spec.algorithm.slots if slots is None else slots, 1)
    layout = StateLayout(scenario.rule)
    numbers = _numbers_sent(scenario, layout)
    quantisers = _quantisers(scenario, is_signed=layout.message.vector_size > 0)
    edges = {0, slots}
    for placement, _ in quantisers:
        last = slots if placement.last_slot is None else placement.last_slot
        edges |= {min(placement.first_slot, slots), min(last + 1, slots)}
    total = 0.0
    for first, end in pairwise(sorted(edges)):
        bits = np.full(numbers.shape, _BITS_OF_A_DOUBLE)
        for placement, width in quantisers:
            if placement.covers(first):
                channels = placement.channels or range(scenario.channels)
                chosen = np.ix_(channels, placement.senders or range(scenario.processes))
                bits[chosen] = np.minimum(bits[chosen], width)
        total += float((numbers * bits).sum()) * (end - first)
    return total / (scenario.size * slots)
