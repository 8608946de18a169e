"""Puts a link inside the wrappers that its settings call for."""

import math

from ..base.broadcasting import ValueForm
from ..faults.base import FaultScope
from ..faults.placed import PlacedFault
from ..faults.receiver import Conversion, Receiver, VectorReceiver
from .interface import CoreLink, Link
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
    ObservedGainErrors,
    ReversedNetwork,
    without_own_term,
)
from .wrappers.vectors import VectorMessages


class Wrapping:
    """The wrappers of one group of links.

    Each fault and receiver adds to the links' memory when it is made. Stored checkpoints hold
    these parts in the order in which the methods here make them.
    """

    def __init__(
        self,
        settings: LinkSettings,
        csi: LocalCsi,
        form: ValueForm,
        scope: FaultScope,
        counts: list[float],
    ) -> None:
        self._settings = settings
        self._csi = csi
        self._form = form
        self._memory = scope.memory
        self._counts = counts
        self._placer = FaultPlacer(settings, form, scope, counts)
        self._is_reversed = settings.hears is None
        self._heard = True if settings.hears is None else settings.hears
        self._price_shape: tuple[int, ...] = form.shape
        if not self._is_reversed:
            self._price_shape = (*form.shape, settings.network_size)

    def around(self, core: CoreLink) -> Link:
        """The outermost wrapper, or the link itself if it needs none."""
        settings = self._settings
        outages = self._placer.on("link", self._form.per_link_shape)
        link = self._around_rule(core) if isinstance(core, RuleLink) else self._around_policy(core)
        if not (outages or any(settings.absences) or settings.lossy):
            return link
        vector_size = core.layout.message.vector_size
        return Absence(
            link, self._form, outages, settings.absences, self._sinr_when_off(), vector_size
        )

    def _around_rule(self, core: RuleLink) -> Link:
        placer = self._placer
        form = self._form
        parts = range(core.layout.message.size)
        sender_faults = [placer.on("sent_price", form.shape, part=part) for part in parts]
        gain_faults = placer.on_gains(self._price_shape, self._heard)
        gradient_faults = placer.on_gradients(core.layout)
        sinr_faults = placer.on("sinr", form.shape)
        # Without a price, its place holds a 0. Losing that must neither count nor skip a step.
        price_faults: list[list[PlacedFault]] = [[]]
        if core.layout.has_price:
            price_faults = [
                placer.on("price", self._price_shape, self._heard, part) for part in parts
            ]
        sinr_receiver = self._sinr_receiver(sinr_faults)
        price_receivers = self._price_receivers(price_faults)

        # From the inside outwards.
        link = self._protected(core)
        if gradient_faults:
            link = GradientFaults(link, form, core.kernel, gradient_faults)
        if sinr_receiver is not None:
            link = SinrFaults(link, form, sinr_receiver)
        if gain_faults:
            link = GainErrors(link, form, gain_faults, self._csi)
        skips_missing = self._settings.policy.missing == "skip"
        if self._is_reversed:
            link = ReversedNetwork(link, form, price_receivers, skips_missing, self._csi)
        elif price_receivers:
            needed = self._settings.hears if skips_missing else None
            link = BroadcastFaults(link, form, price_receivers, needed)
        if any(sender_faults):
            link = ByzantineSender(link, form, sender_faults)
        return link

    def _around_policy(self, core: CoreLink) -> Link:
        form = self._form
        gain_faults = self._placer.on_gains(self._price_shape, self._heard)
        sinr_receiver = self._sinr_receiver(self._placer.on("sinr", form.shape))

        link = self._protected(core)
        if sinr_receiver is not None:
            link = SinrFaults(link, form, sinr_receiver)
        if gain_faults:
            link = ObservedGainErrors(link, form, gain_faults, self._csi)
        message = core.layout.message
        if not (message.vector_size and self._settings.transmits):
            return link
        sent_shape = (form.shape[0], message.vector_size, form.shape[2])
        rounds = range(message.rounds)
        sender_faults = [
            self._placer.on_vectors("sent_price", sent_shape, True, number) for number in rounds
        ]
        receivers = [self._vector_receiver(sent_shape, number) for number in rounds]
        return VectorMessages(
            link, form, self._settings, message.vector_size, sender_faults, receivers
        )

    def _protected(self, core: CoreLink) -> Link:
        terms = self._settings.protection
        if terms is None:
            return core
        return Protection(core, self._form, self._settings, terms, self._csi, self._placer)

    def _sinr_receiver(self, faults: list[PlacedFault]) -> Receiver | None:
        depth = self._settings.receiver_depths.get("sinr")
        if depth is None:
            return None
        return Receiver(
            "sinr",
            self._memory,
            self._form.shape,
            faults,
            self._settings.policy,
            self._counts,
            conversion=Conversion(interference_from, depth),
        )

    def _price_receivers(self, faults_by_part: list[list[PlacedFault]]) -> list[Receiver]:
        depth = self._settings.receiver_depths.get("price")
        if depth is None:
            return []
        return [
            Receiver(
                f"price {part}",
                self._memory,
                self._price_shape,
                faults,
                self._settings.policy,
                self._counts,
                self._heard,
                Conversion(without_own_term, depth) if self._is_reversed else None,
            )
            for part, faults in enumerate(faults_by_part)
        ]

    def _vector_receiver(self, sent_shape: tuple[int, ...], round_number: int) -> VectorReceiver:
        settings = self._settings
        assert settings.hears is not None
        shape = (*sent_shape, settings.network_size)
        # A monitor sends permits, but no vector.
        heard = settings.hears.copy()
        heard[:, settings.transmitters :] = False
        faults = self._placer.on_vectors("price", shape, heard, round_number)
        name = f"message {round_number}"
        return VectorReceiver(
            name, self._memory, shape, faults, settings.policy, self._counts, heard
        )

    def _sinr_when_off(self) -> float:
        """A radio that is off measures no SINR, and NaN is a message that is not sent.

        Revision 1 sent 0 dB instead. Where no receiver screens the SINR, that value is never used.
        """
        settings = self._settings
        sends_nan = settings.method.options.revision > 1 or settings.protection is not None
        return math.nan if sends_nan and "sinr" in settings.receiver_depths else 1.0
