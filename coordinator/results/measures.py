"""What the coordinator measures about each slot, many slots at a time. Nothing here flows back to a link."""

import numpy as np

from ...nodes.base.numerics import Array, Value
from ...nodes.link.report import ReportLayout
from ...nodes.rules import build_rule
from ...nodes.rules.base import RuleOptions
from ..radio.timeline import Span, Timeline

# Two ways of summing the same numbers differ by about this much, relative to the gradient.
_ROUNDING = 1e-11


class Averages:
    """The running averages (16) and (17), by recursion, since the weights of (17) overflow as printed."""

    def __init__(self, forgetting: float, first: Array, slot: int = 0) -> None:
        self._forgetting = forgetting
        self._slot = slot
        self.values = first.copy()
        """`[mean or weighted, ...]` over the iterates before the current slot."""
        self._weights = np.ones((2, *[1] * (first.ndim - 1)))

    def add(self, iterate: Value) -> None:
        self._slot += 1
        self._weights[0], self._weights[1] = self._slot, (1 - self._forgetting**self._slot) / (1 - self._forgetting)
        self.values += (iterate - self.values) / self._weights


class Measures:
    """Compares what the links did with the true gradient, which only the coordinator can form."""

    def __init__(self, timeline: Timeline, layout: ReportLayout, options: RuleOptions) -> None:
        self._timeline = timeline
        self._layout = layout
        self._options = options
        self._previous: Array | None = None

    def _span(self, span: Span, tables: Array, records: Value) -> Array:
        """Fill in the scalars that one slot decides. Returns the true gradient, with NaN where there is no variable."""
        network, layout = span.network, self._layout
        gradients = np.full((len(tables), len(layout.variables), *tables.shape[2:]), np.nan)
        if not span.members:
            return gradients
        members = slice(None) if network.size == tables.shape[-1] else span.members
        own = tables[..., members]
        rule = build_rule(self._timeline.scenario.spec.algorithm.method, network.local, self._options)
        state = {name: own[:, row, : 1 if name in rule.per_link else None] for row, name in enumerate(layout.state)}
        power = np.exp(state["y"])
        interference = network.interference(power)
        price_sum = network.price_sums(rule.reprice(state, interference))
        gradient = rule.gradient(state, interference, price_sum)
        for row, name in enumerate(layout.variables):
            exists = True if name in rule.primal else rule.constrained(name) > 0
            gradients[:, row][:, : state[name].shape[1], members] = np.where(exists, gradient[name], np.nan)
        residual = np.broadcast_to(rule.residual(state, gradient, interference, price_sum), power.shape)
        records["residual"] = residual.max(axis=(1, 2))
        records["utility"] = network.utility(network.links.direct * power / interference)
        records["excess_db"] = network.worst_excess_db(own[:, layout.power])
        return gradients

    def fill(self, first: int, tables: Array, records: Value, primal: int) -> None:
        """A record's errors are those of the step that led to it."""
        parts = [
            self._span(
                span, tables[span.first - first : span.end - first], records[span.first - first : span.end - first]
            )
            for span in self._timeline.spans(first, first + len(tables))
        ]
        gradients = np.concatenate(
            [tables[:1, self._layout.applied] if self._previous is None else self._previous, *parts]
        )
        self._previous = gradients[-1:]
        squares = np.fmax(gradients**2, 0.0).sum(axis=(2, 3))
        errors = np.fmax((tables[:, self._layout.applied] - gradients[:-1]) ** 2, 0.0).sum(axis=(2, 3))
        norms = np.sqrt(np.maximum(squares[:, :primal].sum(axis=1), squares[:, primal:].sum(axis=1)))
        records["gradient_norm"] = norms[1:]
        for name, part in (("gradient_error", errors[:, :primal]), ("dual_gradient_error", errors[:, primal:])):
            error = np.sqrt(part.sum(axis=1))
            records[name] = np.where(error > _ROUNDING * (1 + norms[:-1]), error, 0.0)
