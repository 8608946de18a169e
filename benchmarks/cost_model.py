"""A round's cost in CPU time, fitted to clusters on this machine, and what it implies for many hosts.

A round is a barrier: the coordinator works while the links wait, and then the other way round.
"""

import math
import os
from collections.abc import Callable, Mapping
from typing import NamedTuple, Self

import numpy as np
from probes import Costs
from scipy.optimize import nnls

POINTS = ((10, 2), (30, 2), (100, 4), (300, 4), (300, 16), (1000, 4), (3000, 8))
"""Links, and the nodes that share them."""
PARTS = ("Coordinator", "Its port", "Forwarder", "Links")
_PORT_BYTES_A_SECOND = 1.25e8
_BYTES_DOWN_A_LINK, _BYTES_UP_A_LINK = 29, 130


def _coordinator_terms(links: int, nodes: int) -> list[float]:
    return [1, nodes, links, links**2]


def _link_terms(links: int, on_machine: int) -> list[float]:
    """The more processes take turns on a machine, the less of each stays in the cache."""
    return [1, math.log(on_machine), links]


def _forwarding_terms(links: int, nodes: int) -> list[float]:
    return [nodes / links, 1, links]


class Model(NamedTuple):
    coordinator: np.ndarray
    link: np.ndarray
    forwarding: np.ndarray

    @classmethod
    def fit(cls, costs: Mapping[tuple[int, int], Costs]) -> Self:
        def by_relative_error(part: str, terms: Callable[[int, int], list[float]]) -> np.ndarray:
            rows = np.array(
                [np.array(terms(*point)) / getattr(own, part) for point, own in costs.items()]
            )
            return nnls(rows / rows.max(axis=0), np.ones(len(rows)))[0] / rows.max(axis=0)

        return cls(
            by_relative_error("coordinator", _coordinator_terms),
            by_relative_error("link", lambda links, _: _link_terms(links, links)),
            by_relative_error("forwarding", _forwarding_terms),
        )

    def rate_here(self, links: int, nodes: int) -> float:
        each = self.link @ _link_terms(links, links) + self.forwarding @ _forwarding_terms(
            links, nodes
        )
        return 1 / (
            self.coordinator @ _coordinator_terms(links, nodes)
            + links * each / (os.cpu_count() or 1)
        )

    def round_on_hosts(self, links: int, hosts: int, cores: int) -> list[float]:
        """The seconds of each of `PARTS`, taken one after another, with a port of 1 Gbit/s."""
        own, traffic = links // hosts, links * (8 * hosts + _BYTES_DOWN_A_LINK + _BYTES_UP_A_LINK)
        return [
            self.coordinator @ _coordinator_terms(links, hosts),
            traffic / _PORT_BYTES_A_SECOND,
            own * self.forwarding @ _forwarding_terms(links, hosts),
            own * self.link @ _link_terms(links, own) / cores,
        ]

    def __str__(self) -> str:
        forms = (
            "coordinator    {:.0f} + {:.0f} H + {:.2g} M + {:.2g} M^2",
            "each link      {:.0f} + {:.3g} ln P + {:.2g} M",
            "forwarding it  {:.0f} H / M + {:.3g} + {:.2g} M",
        )
        return "\n".join(form.format(*1e6 * part) for form, part in zip(forms, self, strict=True))
