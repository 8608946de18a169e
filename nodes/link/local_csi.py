"""Local channel state information (CSI): what links are told at the start and at each training."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..base.numerics import AnyArray, Array
from ..problem.params import LinkParams


@dataclass(frozen=True, eq=False)
class LocalCsi:
    """The parameters of one link or many, and the gains from their transmitters."""

    params: LinkParams
    cross: Array | None
    """`[channel, own link, receiver]`.

    None on the reversed network, where a link never learns a cross gain.
    """
    distance: Array | None = None
    """`[own link, other link]`, metres between transmitters.

    Present only for a `range` fault that needs it.
    """
    trained_at: int = 0
    incoming: Array | None = None
    """`[channel, own link, transmitter]`. Only for a policy that declares that it needs it."""
    serving: AnyArray | None = None
    """`[link]`: the station of every link of the network, and -1 for one that is not active.

    Only for a policy in a cellular network. In a batch it has a leading axis of trials.
    """
    is_uplink: bool = False

    def select(self, link: int, count: int = 1) -> Self:
        """What `count` links know, from this one on."""
        if count == self.params.count:
            return self

        def rows(values: Array | None) -> Array | None:
            return None if values is None else values[..., link : link + count, :]

        params = self.params.select(list(range(link, link + count)))
        return replace(
            self,
            params=params,
            cross=rows(self.cross),
            distance=rows(self.distance),
            incoming=rows(self.incoming),
        )

    def to_wire(self) -> dict[str, Any]:
        """The message form of one link's CSI."""
        wire: dict[str, Any] = {"params": self.params.to_wire(), "trained_at": self.trained_at}
        for name in ("cross", "distance", "incoming"):
            values = getattr(self, name)
            wire[name] = None if values is None else values.astype("<f8").tobytes()
        if self.serving is not None:
            wire["serving"] = self.serving.tolist()
            wire["is_uplink"] = self.is_uplink
        return wire

    @classmethod
    def from_wire(cls, wire: Mapping[str, Any]) -> Self:
        params = LinkParams.from_wire(wire["params"])

        def array(name: str, *shape: int) -> Array | None:
            data = wire.get(name)
            return None if data is None else np.frombuffer(data, "<f8").reshape(*shape, 1, -1)

        return cls(
            params,
            array("cross", params.channels),
            array("distance"),
            int(wire["trained_at"]),
            array("incoming", params.channels),
            np.array(wire["serving"], dtype=np.intp) if "serving" in wire else None,
            bool(wire.get("is_uplink")),
        )
