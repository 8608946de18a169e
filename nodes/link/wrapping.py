"""Puts a link inside the wrappers that its settings call for."""

import math

from ..base.broadcasting import ValueForm
from ..faults.base import FaultScope
from ..faults.placed import PlacedFault
from ..faults.receiver import Conversion, Receiver
from .interface import Link
from .local_csi import LocalCsi
from .protection.wrapper import Protection
from .rule_link import RuleLink
from .settings import LinkSettings
from .wrappers.absence import Absence
from .wrappers.fault_placer import FaultPlacer
from .wrappers.feedback import GradientFaults, SinrFaults, interference_from
from .wrappers.messages import (
    BroadcastFaults,
    ByzantineSender,
    GainErrors,
    ReversedNetwork,
    without_own_term,
)


def wrap(
    core: RuleLink,
    settings: LinkSettings,
    csi: LocalCsi,
    form: ValueForm,
    scope: FaultScope,
    counts: list[float],
) -> Link:
    """The outermost wrapper, or the link itself if it needs none."""
    placer = FaultPlacer(settings, form, scope, counts)
    policy = settings.policy
    parts = range(core.layout.message.size)
    is_reversed = settings.hears is None
    price_shape = form.shape if is_reversed else (*form.shape, settings.network_size)
    heard = True if settings.hears is None else settings.hears

    # Stored checkpoints hold the memories of these parts in this order.
    outages = placer.on("link", form.per_link_shape)
    sender_faults = [placer.on("sent_price", form.shape, part=part) for part in parts]
    gain_faults = placer.on_gains(price_shape, heard)
    gradient_faults = placer.on_gradients(core.layout)
    sinr_faults = placer.on("sinr", form.shape)
    # Without a price, its place holds a 0. Losing that must neither count nor skip a step.
    price_faults: list[list[PlacedFault]] = [[]]
    if core.layout.has_price:
        price_faults = [placer.on("price", price_shape, heard, part) for part in parts]
    sinr_receiver = None
    if "sinr" in settings.inboxes:
        conversion = Conversion(interference_from, settings.inboxes["sinr"])
        sinr_receiver = Receiver(
            "sinr", scope.memory, form.shape, sinr_faults, policy, counts, True, conversion
        )
    price_receivers: list[Receiver] = []
    if "price" in settings.inboxes:
        conversion = (
            Conversion(without_own_term, settings.inboxes["price"]) if is_reversed else None
        )
        price_receivers = [
            Receiver(
                f"price {part}",
                scope.memory,
                price_shape,
                faults,
                policy,
                counts,
                heard,
                conversion,
            )
            for part, faults in enumerate(price_faults)
        ]

    # From the inside outwards.
    link: Link = core
    if settings.protection is not None:
        link = Protection(core, form, settings, settings.protection, csi, placer)
    if gradient_faults:
        link = GradientFaults(link, form, core.kernel, gradient_faults)
    if sinr_receiver is not None:
        link = SinrFaults(link, form, sinr_receiver)
    if gain_faults:
        link = GainErrors(link, form, gain_faults, csi)
    skips_missing = policy.missing == "skip"
    if is_reversed:
        link = ReversedNetwork(link, form, price_receivers, skips_missing, csi)
    elif price_receivers:
        link = BroadcastFaults(
            link, form, price_receivers, settings.hears if skips_missing else None
        )
    if any(sender_faults):
        link = ByzantineSender(link, form, sender_faults)
    if outages or any(settings.absences) or settings.lossy:
        link = Absence(link, form, outages, settings.absences, _sinr_when_off(settings))
    return link


def _sinr_when_off(settings: LinkSettings) -> float:
    """A radio that is off measures no SINR, and NaN is a message that is not sent.

    Revision 1 sent 0 dB instead. Where no receiver screens the SINR, that value is never used.
    """
    is_mended = settings.method.options.revision > 1 or settings.protection is not None
    return math.nan if "sinr" in settings.inboxes and is_mended else 1.0
