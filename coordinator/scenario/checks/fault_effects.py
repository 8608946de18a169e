"""What a fault does to the links, in the few classes that warnings and remedies tell apart."""

from collections.abc import Sequence
from enum import Enum

from ....nodes.faults.base import Placement, ValueFault
from ....nodes.faults.catalogue import built_in_fault
from ....nodes.faults.delivery import BitFlip, Drop, GilbertElliott, Partition, Range
from ....nodes.faults.outages import Outage
from ....nodes.faults.values import Gaussian, Lie, Uniform

# Two corrupt values in a row can confirm each other, so rejecting outliers needs them to be rare.
_MOST_SPORADIC_PROBABILITY = 0.25
_MOST_NAMED = 3


class Effect(Enum):
    """A class of faults. Its value completes a sentence that starts with the fault's name."""

    LIE = "falsifies a price in slot after slot"
    DISTORTION = "distorts values in slot after slot"
    CUT_OFF = "keeps some values from ever arriving"
    SILENCE = "keeps a link or monitor silent"
    OUTLIERS = "corrupts a value now and then"
    NOISE = "adds noise"
    UNKNOWN = "acts on the links"
    SLOWDOWN = "loses or delays messages"


def effect_of(placement: Placement) -> Effect:
    """The class of a fault. A plug-in's is unknown, since a stored run is read without its code."""
    fault = built_in_fault(placement)
    if fault is None:
        return Effect.UNKNOWN
    flips_bits = isinstance(fault, BitFlip) and not fault.checksum
    if not (flips_bits or isinstance(fault, ValueFault)):
        if lost_fraction(placement) < 1:
            return Effect.SLOWDOWN
        return Effect.SILENCE if isinstance(fault, Outage) else Effect.CUT_OFF
    is_message = placement.on in ("price", "sinr")
    # Most flipped bits barely change a value, so harmful flips are rare at any probability.
    if is_message and (flips_bits or placement.probability <= _MOST_SPORADIC_PROBABILITY):
        return Effect.OUTLIERS
    if isinstance(fault, Gaussian | Uniform):
        return Effect.NOISE
    return Effect.LIE if isinstance(fault, Lie) else Effect.DISTORTION


def lost_fraction(placement: Placement) -> float:
    """The long-run fraction of messages lost, from 0 to 1, on the paths where the fault acts."""
    fault = built_in_fault(placement)
    if isinstance(fault, GilbertElliott):
        bad_fraction = fault.to_bad / (fault.to_bad + fault.to_good)
        mean_loss = bad_fraction * fault.loss_bad + (1 - bad_fraction) * fault.loss_good
        return placement.probability * mean_loss
    if isinstance(fault, Drop | Partition | Range | Outage):
        return placement.probability
    if isinstance(fault, BitFlip) and fault.checksum:
        return placement.probability
    return 0.0


def is_zero_mean_noise(placement: Placement) -> bool:
    """Whether averaging undoes the fault."""
    fault = built_in_fault(placement)
    if isinstance(fault, Gaussian):
        return fault.mean == 0
    return isinstance(fault, Uniform) and fault.low == -fault.high


def fault_names(placements: Sequence[Placement]) -> str:
    """The faults in words, as in "fault 1 (drop on price) and fault 3 (lie on price)"."""
    names = [f"fault {fault.number + 1} ({fault.kind} on {fault.on})" for fault in placements]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED:] = [f"{len(names) - _MOST_NAMED} more"]
    return " and ".join(names)
