"""From `[[faults]]` to placements, which say where and when each fault acts.

An entry that makes no sense is refused. The functions here start an error with the entry's key,
and `placements_of` puts the entry's number in front.
"""

import dataclasses
from typing import Any

from ....nodes.base.errors import InputError
from ....nodes.base.registry import suggestion
from ....nodes.faults.base import GRADIENTS, Fault, Placement
from ....nodes.faults.catalogue import FAULTS
from ....nodes.faults.delivery import Partition, Range
from ....nodes.faults.outages import Crash, Restart
from ....nodes.faults.values import Lie
from ....nodes.problem.limits import ReceiverLimit
from ....nodes.rules.base import Rule
from ....nodes.rules.catalogue import published_by
from ....nodes.rules.layout import StateLayout
from ....nodes.rules.policy_rule import PolicyRule
from ...radio.epochs import Epoch
from ...radio.network import Network
from ..schema import Document, FaultEntry
from ..validation_messages import checked, in_table

_SPELLINGS = {
    "quantize": "quantise",
    "gilbert_elliott": "burst",
    "bitflip": "bit_flip",
    "loss": "drop",
}
TARGETS_WITH_SENDERS = ("price", "cross_gain")
"""These belong to a pair of links. Every other target of a fault belongs to one link."""
_FIRST_SLOT_FOR_INJECTION = 2
_NO_SENDERS = "the reversed network gives a link one measured sum, with no senders in it"


def kind_named(name: str) -> str:
    """The usual name of a kind of fault that has several."""
    return _SPELLINGS.get(name, name)


def indices(
    key: str, numbers: list[int] | None, count: int, noun: str = "link"
) -> list[int] | None:
    """The `numbers` under a `key`, which count from 1 to `count`, as indices from 0."""
    if numbers is None:
        return None
    for number in numbers:
        if not 1 <= number <= count:
            raise InputError(f"{key}: there is no {noun} {number}; they count from 1 to {count}")
    return [number - 1 for number in numbers]


def _built_fault(kind: str, parameters: dict[str, Any]) -> Fault:
    try:
        fault_class = FAULTS[kind]
    except InputError as error:
        raise InputError(f"kind: {error}") from None
    known = [field.name for field in dataclasses.fields(fault_class)]
    for key in parameters:
        if key not in known:
            advice = suggestion(key, [*known, *FaultEntry.model_fields])
            raise InputError(f"{key}: unknown key for {kind!r}; {advice}")
    return checked(fault_class, parameters, "kind", kind)


def _target_of(entry: FaultEntry, fault: Fault | None) -> str:
    """What the fault acts on. Only a fault with one or two targets has a default."""
    on = "price" if entry.on == "message" else entry.on
    if fault is None:
        return on or "price"
    targets = list(fault.targets)
    if entry.on is None and len(targets) > 2:
        raise InputError(f"on: say what {entry.kind!r} acts on: {', '.join(targets)}")
    if on is not None and on not in targets:
        raise InputError(
            f"on: {entry.kind!r} cannot act on {entry.on!r}; it acts on {', '.join(targets)}"
        )
    return on or targets[0]


def _check_probability(entry: FaultEntry, fault: Fault) -> None:
    if fault.needs_probability and entry.probability is None:
        raise InputError(f"probability: {entry.kind!r} needs this key")


def _check_target_exists(on: str, spec: Document, rule: Rule, has_permits: bool) -> None:
    method = f"method {spec.algorithm.method!r} on this problem"
    is_policy = isinstance(rule, PolicyRule)
    if is_policy and on in GRADIENTS:
        raise InputError(f"on: {spec.algorithm.method!r} is a policy, which has no {on!r}")
    if on == "gradient_z" and "z" not in rule.primal:
        raise InputError(f"on: {method} has no z, so no 'gradient_z'")
    if on == "dual_gradient" and not rule.dual:
        raise InputError(f"on: {method} has no multipliers, so no 'dual_gradient'")
    if spec.allow_idle_faults:
        return
    if on == "price" and not StateLayout(rule).has_messages and not has_permits:
        raise InputError(
            f"on: {method} uses no 'price' or 'message', and there are no permits: they need "
            "protect = true and a constraint at a receiver"
        )
    if on == "cross_gain" and not (published_by(rule) or is_policy):
        raise InputError(f"on: {method} uses no 'cross_gain'")


def _check_on_reversed_network(entry: FaultEntry, fault: Fault, on: str) -> None:
    if on == "cross_gain":
        raise InputError("on: on the reversed network a link knows no 'cross_gain'")
    if isinstance(fault, Partition | Range):
        raise InputError(f"kind: no {entry.kind!r}: {_NO_SENDERS}")
    if on == "price" and not isinstance(fault, Lie):
        if entry.senders:
            raise InputError(f"senders: {_NO_SENDERS}")
        if entry.monitors:
            raise InputError(f"monitors: {_NO_SENDERS}")


def _check_narrowing(entry: FaultEntry, fault: Fault, on: str) -> None:
    """Checks the keys that narrow a fault to some links, monitors or channels."""
    is_lie = isinstance(fault, Lie)
    if entry.senders and on not in TARGETS_WITH_SENDERS:
        raise InputError(f"senders: {on!r} has no senders; narrow it with links")
    if entry.receivers and is_lie:
        raise InputError("receivers: a 'lie' is told to every listener; narrow it with senders")
    if entry.links and on == "price" and not is_lie:
        raise InputError("links: for a price, say senders or receivers")
    if entry.links and (entry.senders if is_lie else entry.receivers):
        raise InputError("links: it repeats senders or receivers")
    if entry.monitors and "gradient" in on:
        raise InputError("monitors: a monitor follows no gradient")
    if entry.channels and on == "link":
        raise InputError(f"channels: {entry.kind!r} silences a link on every channel")


def _check_suits_message(
    entry: FaultEntry, fault: Fault, on: str, rule: Rule, has_permits: bool
) -> None:
    """A policy's vector has signs and no channels. A price or a permit has channels and no sign."""
    is_vector = StateLayout(rule).message.vector_size > 0
    if on == "price" and entry.channels and is_vector:
        raise InputError("channels: a policy's message belongs to no channel")
    is_negative = isinstance(fault, Lie) and min(fault.factor, fault.offset) < 0
    if is_negative and (has_permits or not is_vector):
        raise InputError("kind: for 'lie', factor and offset must not be negative")


def _check_timing(entry: FaultEntry, fault: Fault) -> None:
    slots = entry.slots or []
    if entry.injected and (not slots or slots[0] < _FIRST_SLOT_FOR_INJECTION):
        raise InputError(
            f"injected: such a fault needs slots that begin at {_FIRST_SLOT_FOR_INJECTION} or later"
        )
    if slots != sorted(slots):
        raise InputError("slots: give [first, last], in that order")
    if isinstance(fault, Crash) and len(slots) != 1:
        raise InputError("slots: a 'crash' takes [first]; one that ends is a 'restart'")
    if isinstance(fault, Restart) and len(slots) != 2:
        raise InputError("slots: a 'restart' needs its silent slots, [first, last]")
    if isinstance(fault, Crash | Restart) and entry.probability is not None:
        raise InputError("probability: use 'sleep' for chance")


def _check_parameters(fault: Fault | None, links: int, has_positions: bool) -> None:
    """Checks those of a fault's own parameters that refer to the network."""
    if isinstance(fault, Partition):
        indices("groups", [link for group in fault.groups for link in group], links)
    if isinstance(fault, Range) and fault.distance is not None and not has_positions:
        raise InputError(
            "distance: it needs tx and rx for every link; without positions use min_gain_db"
        )


def _senders_and_receivers(
    entry: FaultEntry, fault: Fault | None, on: str, spec: Document, links: int
) -> tuple[list[int] | None, list[int] | None]:
    """The indices of the processes at either end, with monitors after links. None means all."""
    senders = indices("senders", entry.senders, links)
    receivers = indices("receivers", entry.receivers, links)
    named_links = indices("links", entry.links, links)
    receivers = receivers or named_links
    named_monitors = indices("monitors", entry.monitors, len(spec.monitors), "monitor")
    if named_monitors is None:
        return senders, receivers
    monitors = [links + monitor for monitor in named_monitors]
    # A monitor's price is sent; all else that a fault can touch is its own.
    if on in TARGETS_WITH_SENDERS and not (named_links and isinstance(fault, Lie)):
        return (senders or []) + monitors, receivers
    return senders, (receivers or []) + monitors


def _placement(
    index: int, entry: FaultEntry, fault: Fault | None, on: str, spec: Document, links: int
) -> Placement:
    senders, receivers = _senders_and_receivers(entry, fault, on, spec, links)
    slots = entry.slots or [0]
    return Placement(
        kind=kind_named(entry.kind),
        on=on,
        parameters=dict(entry.model_extra or {}),
        probability=1.0 if entry.probability is None else entry.probability,
        senders=senders,
        receivers=receivers,
        channels=indices("channels", entry.channels, spec.channels, "channel"),
        first_slot=slots[0],
        last_slot=slots[1] if len(slots) > 1 else None,
        number=index,
        injected=bool(entry.injected),
    )


def placements_of(
    spec: Document, network: Network, epochs: list[Epoch], rule: Rule | None, has_positions: bool
) -> list[Placement]:
    """One placement for each entry of `[[faults]]`.

    Without a `rule`, the scenario is that of a stored run. Its entries were checked when it was
    made, and its plug-ins are not loaded.
    """
    has_constrained_link = any(epoch.params.limits(ReceiverLimit) for epoch in epochs)
    has_permits = spec.algorithm.protect and (has_constrained_link or network.monitor_count > 0)
    placements: list[Placement] = []
    for index, entry in enumerate(spec.faults):
        with in_table(f"faults.{index + 1}"):
            kind = kind_named(entry.kind)
            fault = None
            if rule is not None or FAULTS.is_built_in(kind):
                fault = _built_fault(kind, dict(entry.model_extra or {}))
            on = _target_of(entry, fault)
            if fault is not None and rule is not None:
                _check_probability(entry, fault)
                _check_target_exists(on, spec, rule, has_permits)
                if spec.algorithm.exchange == "reversed":
                    _check_on_reversed_network(entry, fault, on)
                _check_narrowing(entry, fault, on)
                _check_suits_message(entry, fault, on, rule, has_permits)
                _check_timing(entry, fault)
            _check_parameters(fault, network.size, has_positions)
            placements.append(_placement(index, entry, fault, on, spec, network.size))
    return placements
