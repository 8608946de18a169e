"""A round's CPU time, fitted to clusters on this machine, and what it implies for many hosts.

A round is a barrier: the coordinator works while the links wait, and then the other way round. Each
part's time is a sum of terms with non-negative coefficients. When it is printed, M is the number of
links, H that of nodes and P that of the links on one machine, and times are in microseconds.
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
_PORT_BYTES_PER_SECOND = 1.25e8
_BYTES_DOWN_PER_LINK = 29
_BYTES_UP_PER_LINK = 130
_BYTES_PER_PRICE = 8


def _coordinator_terms(links: int, nodes: int) -> list[float]:
    return [1, nodes, links, links**2]


def _link_terms(links: int, on_machine: int) -> list[float]:
    """The more processes take turns on a machine, the less of each stays in the cache."""
    return [1, math.log(on_machine), links]


def _forwarding_terms(links: int, nodes: int) -> list[float]:
    return [nodes / links, 1, links]


class Model(NamedTuple):
    """The coefficients, in seconds: for the coordinator, for one link, and for forwarding to it."""

    coordinator: np.ndarray
    link: np.ndarray
    forwarding: np.ndarray

    @classmethod
    def fit(cls, costs: Mapping[tuple[int, int], Costs]) -> Self:
        """Fit to the costs that were measured at each (links, nodes), by least relative error."""

        def coefficients(part: str, terms: Callable[[int, int], list[float]]) -> np.ndarray:
            rows = np.array(
                [np.array(terms(*point)) / getattr(cost, part) for point, cost in costs.items()]
            )
            # The terms differ by orders of magnitude, so each column is scaled for the solver.
            scale = rows.max(axis=0)
            solution, _ = nnls(rows / scale, np.ones(len(rows)))
            return solution / scale

        return cls(
            coefficients("coordinator", _coordinator_terms),
            coefficients("link", lambda links, _: _link_terms(links, on_machine=links)),
            coefficients("forwarding", _forwarding_terms),
        )

    def rate_here(self, links: int, nodes: int) -> float:
        """The rounds per second with all nodes on this machine."""
        coordinator = self.coordinator @ _coordinator_terms(links, nodes)
        link = self.link @ _link_terms(links, on_machine=links)
        forwarding = self.forwarding @ _forwarding_terms(links, nodes)
        return 1 / (coordinator + links * (link + forwarding) / (os.cpu_count() or 1))

    def round_on_hosts(self, links: int, hosts: int, cores: int) -> list[float]:
        """The seconds of each of `PARTS`, taken one after another, with a port of 1 Gbit/s."""
        links_per_host = links // hosts
        bytes_per_link = _BYTES_PER_PRICE * hosts + _BYTES_DOWN_PER_LINK + _BYTES_UP_PER_LINK
        return [
            self.coordinator @ _coordinator_terms(links, hosts),
            links * bytes_per_link / _PORT_BYTES_PER_SECOND,
            links_per_host * self.forwarding @ _forwarding_terms(links, hosts),
            links_per_host * self.link @ _link_terms(links, links_per_host) / cores,
        ]

    def __str__(self) -> str:
        forms = (
            "coordinator    {:.0f} + {:.0f} H + {:.2g} M + {:.2g} M^2",
            "each link      {:.0f} + {:.3g} ln P + {:.2g} M",
            "forwarding it  {:.0f} H / M + {:.3g} + {:.2g} M",
        )
        return "\n".join(form.format(*1e6 * part) for form, part in zip(forms, self, strict=True))
