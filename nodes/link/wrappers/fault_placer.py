"""From a scenario's faults to `PlacedFault`s for one group of links."""

from dataclasses import replace

import numpy as np

from ...base.broadcasting import ValueForm, both, simplified
from ...base.numerics import Condition
from ...faults.base import DeliveryFault, FaultScope, Placement, Site, VectorSite
from ...faults.catalogue import FAULTS, fault_of, target_of
from ...faults.placed import PlacedFault
from ...rules.layout import StateLayout
from ..permit_terms import PERMIT_PARTS
from ..settings import LinkSettings

# Permits are numbered from here among the parts of a message, so their draws are their own.
_FIRST_PERMIT_PART = 1000


class FaultPlacer:
    """Each fault that it places may add to `scope.memory`, so the order of the calls matters."""

    def __init__(
        self, settings: LinkSettings, form: ValueForm, scope: FaultScope, counts: list[float]
    ) -> None:
        self.scope = scope
        self._settings = settings
        self._form = form
        self._counts = counts

    def _placements(self, target: str) -> list[Placement]:
        return [placement for placement in self._settings.faults if target_of(placement) == target]

    def _place(
        self, placement: Placement, site: Site, relevant: Condition, counts: list[float]
    ) -> PlacedFault:
        fault = fault_of(placement)
        # In a batch of trials a parameter may differ by trial. Each value was checked by itself.
        for name, values in self._settings.fault_values.get(placement.number, {}).items():
            by_trial = values.reshape(-1, *[1] * site.channel.ndim)
            if name == "probability":
                placement = replace(placement, probability=by_trial)
            else:
                object.__setattr__(fault, name, by_trial)
        return PlacedFault(fault, placement, site, relevant, counts)

    def on(
        self, target: str, shape: tuple[int, ...], relevant: Condition = True, part: int = 0
    ) -> list[PlacedFault]:
        """The faults on a target, for values of this shape. `part` tells its values apart."""
        placed: list[PlacedFault] = []
        for placement in self._placements(target):
            # A user's fault is promised arrays for messages.
            takes_floats = FAULTS.is_built_in(placement.kind) or "gradient" in target
            floats = self._form.floats and len(shape) == 3 and takes_floats
            site = Site(self.scope, placement.number, shape, part, floats, _delivers(placement))
            placed.append(self._place(placement, site, relevant, self._counts))
        return placed

    def on_vectors(
        self, target: str, shape: tuple[int, ...], relevant: Condition, round_number: int
    ) -> list[PlacedFault]:
        """The faults on a policy's messages of one round, on their way or at the sender."""
        placed: list[PlacedFault] = []
        for placement in self._placements(target):
            site = VectorSite(
                self.scope, placement.number, shape, round_number, _delivers(placement)
            )
            placed.append(self._place(placement, site, relevant, self._counts))
        return placed

    def on_gains(self, shape: tuple[int, ...], heard: Condition) -> list[PlacedFault]:
        """A gain that is not `heard` is 0, and must stay so."""
        placed = self.on("cross_gain", shape, heard)
        for fault in placed:
            fault.selected = simplified(both(fault.selected, heard))
        return placed

    def on_gradients(self, layout: StateLayout) -> list[tuple[str, PlacedFault]]:
        """Each with the name of the variable whose gradient it changes."""
        form = self._form
        placed = [("y", fault) for fault in self.on("gradient", form.shape)]
        placed += [("z", fault) for fault in self.on("gradient_z", form.shape)]
        for part, name in enumerate(layout.variables[len(layout.primal) :]):
            shape = form.per_link_shape if name in layout.per_link else form.shape
            for fault in self.on("dual_gradient", shape, part=part):
                # A multiplier that a link has once belongs to no channel.
                if fault.placement.channels is None or shape == form.shape:
                    placed.append((name, fault))
        return placed

    def on_permits(
        self, kind: int, receivers: list[int] | None, counted: bool = False
    ) -> list[PlacedFault]:
        """The faults on prices, for the permits of these `receivers`; with None, at the sender.

        A permit travels with its sender's price, so it is lost or late with it. It is `counted`
        only where there is no price to count.
        """
        shape: tuple[int, ...] = self._form.shape
        if receivers is not None:
            shape = (*shape, len(receivers))
        relevant: Condition = True
        counts = [0.0] * self._settings.fault_count
        if counted:
            relevant = self.scope.links[:, None] != np.array(receivers)
            counts = self._counts
        placed: list[PlacedFault] = []
        for placement in self._placements("sent_price" if receivers is None else "price"):
            site = Site(
                self.scope,
                placement.number,
                shape,
                _FIRST_PERMIT_PART + kind,
                floats=False,
                shares_draws=_delivers(placement),
                senders=receivers,
                parts=len(PERMIT_PARTS),
            )
            placed.append(self._place(placement, site, relevant, counts))
        return placed


def _delivers(placement: Placement) -> bool:
    """The numbers of one message meet the same fate on their way."""
    return issubclass(FAULTS[placement.kind], DeliveryFault)
