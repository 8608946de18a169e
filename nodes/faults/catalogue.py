"""Faults by the name that a scenario gives as `kind`."""

from ..base.registry import Registry
from . import delivery, outages, values
from .base import DeliveryFault, Fault, Placement

FAULTS = Registry[Fault](
    "fault",
    "sinrlab.faults",
    {
        "uniform": values.Uniform,
        "gaussian": values.Gaussian,
        "bias": values.Bias,
        "worst_case": values.WorstCase,
        "quantise": values.Quantise,
        "clip": values.Clip,
        "stuck": values.Stuck,
        "lie": values.Lie,
        "bit_flip": delivery.BitFlip,
        "drop": delivery.Drop,
        "burst": delivery.GilbertElliott,
        "delay": delivery.Delay,
        "duplicate": delivery.Duplicate,
        "partition": delivery.Partition,
        "range": delivery.Range,
        "sleep": outages.Sleep,
        "crash": outages.Crash,
        "restart": outages.Restart,
    },
)


def fault_of(placement: Placement) -> Fault:
    return FAULTS[placement.kind](**placement.parameters)


def built_in_fault(placement: Placement) -> Fault | None:
    """For readers of a run, who may lack its plug-ins."""
    return fault_of(placement) if FAULTS.is_built_in(placement.kind) else None


def target_of(placement: Placement) -> str:
    """As `placement.on`, but "sent_price" for a fault that acts at the sender."""
    return "sent_price" if FAULTS[placement.kind] is values.Lie else placement.on


def changes_values(placement: Placement) -> bool:
    """As opposed to a fault that only loses, delays or repeats them."""
    if placement.probability == 0:
        return False
    fault = fault_of(placement)
    if isinstance(fault, delivery.BitFlip):
        return not fault.checksum
    if not isinstance(fault, DeliveryFault):
        return not isinstance(fault, outages.Outage)
    return (
        not FAULTS.is_built_in(placement.kind) and type(fault).deliver is not DeliveryFault.deliver
    )
