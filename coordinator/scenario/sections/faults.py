"""From `[[faults]]` entries to placements. A combination that makes no sense is refused by name."""

import dataclasses
from typing import Any

from ....nodes.base.errors import InputError
from ....nodes.base.registry import suggestion
from ....nodes.faults.base import Fault, Placement
from ....nodes.faults.catalogue import FAULTS
from ....nodes.faults.delivery import Partition, Range
from ....nodes.faults.outages import Crash, Restart
from ....nodes.faults.values import Lie
from ....nodes.rules.base import Rule
from ....nodes.rules.catalogue import published_by
from ..schema import Document, FaultEntry
from ..validation_messages import checked

_SPELLINGS = {
    "quantize": "quantise",
    "gilbert_elliott": "burst",
    "bitflip": "bit_flip",
    "loss": "drop",
}


def kind_named(name: str) -> str:
    return _SPELLINGS.get(name, name)


def indices(
    key: str, numbers: list[int] | None, count: int, noun: str = "link"
) -> list[int] | None:
    """Numbers that count from 1, as indices."""
    if numbers is None:
        return None
    for number in numbers:
        if not 1 <= number <= count:
            raise InputError(f"{key}: there is no {noun} {number}; they count from 1 to {count}")
    return [number - 1 for number in numbers]


def _fault(kind: str, parameters: dict[str, Any]) -> Fault:
    try:
        fault_class = FAULTS[kind]
    except InputError as error:
        raise InputError(f"kind: {error}") from None
    own = [field.name for field in dataclasses.fields(fault_class)]
    for key in parameters.keys() - own:
        raise InputError(
            f"{key}: unknown key for {kind!r}; {suggestion(key, [*own, *FaultEntry.model_fields])}"
        )
    return checked(fault_class, parameters, "kind", kind)


def _target(entry: FaultEntry, fault: Fault) -> str:
    targets = list(fault.targets)
    if entry.on is None and len(targets) > 2:
        raise InputError(f"on: say what {entry.kind!r} acts on: {', '.join(targets)}")
    if entry.on is not None and entry.on not in targets:
        raise InputError(
            f"on: {entry.kind!r} cannot act on {entry.on!r}; it acts on {', '.join(targets)}"
        )
    return entry.on or targets[0]


def _refusals(
    entry: FaultEntry, fault: Fault, on: str, document: Document, rule: Rule, has_permits: bool
) -> list[tuple[str, Any, str]]:
    algorithm = document.algorithm
    reversed_network, lie = algorithm.exchange == "reversed", isinstance(fault, Lie)
    pairwise = on in ("price", "cross_gain")
    window = entry.slots or []
    method = f"method {algorithm.method!r} on this problem"
    permits_need = "they need protect = true and a limit at a receiver"
    one_sum = "the reversed network gives a link one measured sum, with no senders in it"
    return [
        (
            "probability",
            fault.needs_probability and entry.probability is None,
            f"{entry.kind!r} needs this key",
        ),
        (
            "on",
            on == "gradient_z" and "z" not in rule.primal,
            f"{method} has no z, so no 'gradient_z'",
        ),
        (
            "on",
            on == "dual_gradient" and not rule.dual,
            f"{method} has no multipliers, so no 'dual_gradient'",
        ),
        (
            "on",
            on == "price" and not published_by(rule) and not has_permits,
            f"{method} uses no 'price', and there are no permits: {permits_need}",
        ),
        ("on", on == "cross_gain" and not published_by(rule), f"{method} uses no 'cross_gain'"),
        (
            "on",
            on == "cross_gain" and reversed_network,
            "on the reversed network a link knows no 'cross_gain'",
        ),
        (
            "kind",
            isinstance(fault, Partition | Range) and reversed_network,
            f"no {entry.kind!r}: {one_sum}",
        ),
        ("senders", entry.senders and on == "price" and reversed_network and not lie, one_sum),
        ("senders", entry.senders and not pairwise, f"{on!r} has no senders; narrow it with links"),
        (
            "receivers",
            entry.receivers and lie,
            "a 'lie' is told to every listener; narrow it with senders",
        ),
        (
            "links",
            entry.links and on == "price" and not lie,
            "for a price, say senders or receivers",
        ),
        (
            "links",
            entry.links and (entry.senders if lie else entry.receivers),
            "it repeats senders or receivers",
        ),
        ("monitors", entry.monitors and "gradient" in on, "a monitor follows no gradient"),
        ("monitors", entry.monitors and on == "price" and reversed_network and not lie, one_sum),
        (
            "channels",
            entry.channels and on == "link",
            f"{entry.kind!r} silences a link on every channel",
        ),
        (
            "injected",
            entry.injected and [*window, 0][0] < 2,
            "such a fault needs slots that begin at 2 or later",
        ),
        ("slots", window != sorted(window), "give [first, last], in that order"),
        (
            "slots",
            isinstance(fault, Crash) and len(window) != 1,
            "a 'crash' takes [first]; one that ends is a 'restart'",
        ),
        (
            "slots",
            isinstance(fault, Restart) and len(window) != 2,
            "a 'restart' needs its silent slots, [first, last]",
        ),
        (
            "probability",
            isinstance(fault, Crash | Restart) and entry.probability is not None,
            "use 'sleep' for chance",
        ),
    ]


def placement(
    number: int,
    entry: FaultEntry,
    document: Document,
    links: int,
    rule: Rule | None,
    has_positions: bool,
    has_permits: bool,
) -> Placement:
    """`number` counts from 0. Errors start with the key. Without a rule, the entry is that of a stored run."""
    kind = kind_named(entry.kind)
    parameters = dict(entry.model_extra or {})
    fault = _fault(kind, parameters) if rule is not None or FAULTS.is_built_in(kind) else None
    on = (entry.on or "price") if fault is None else _target(entry, fault)
    refusals = _refusals(entry, fault, on, document, rule, has_permits) if fault and rule else []
    for key, refused, reason in refusals:
        if refused:
            raise InputError(f"{key}: {reason}")
    if isinstance(fault, Partition):
        indices("groups", [link for group in fault.groups for link in group], links)
    if isinstance(fault, Range) and fault.distance is not None and not has_positions:
        raise InputError(
            "distance: it needs tx and rx for every link; without positions use min_gain_db"
        )
    senders = indices("senders", entry.senders, links)
    receivers = indices("receivers", entry.receivers, links)
    named = indices("links", entry.links, links)
    if watched := [
        links + own
        for own in indices("monitors", entry.monitors, len(document.monitors), "monitor") or ()
    ]:
        # A monitor's price is sent; all else that a fault can touch is its own.
        if on in ("price", "cross_gain") and not (named and isinstance(fault, Lie)):
            senders = [*(senders or ()), *watched]
        else:
            named = [*(receivers or named or ()), *watched]
            receivers = None
    first, last = [*(entry.slots or [0]), None][:2]
    return Placement(
        kind=kind,
        on=on,
        parameters=parameters,
        probability=1.0 if entry.probability is None else entry.probability,
        senders=senders,
        receivers=receivers or named,
        channels=indices("channels", entry.channels, document.channels, "channel"),
        first_slot=first or 0,
        last_slot=last,
        number=number,
        injected=bool(entry.injected),
    )
