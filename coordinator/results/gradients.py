"""Sets what the links did beside the true gradient, which only the coordinator can form. None of it reaches a link."""

import numpy as np

from ...nodes.base.numerics import Array, Value
from ...nodes.link.report import ReportLayout
from ...nodes.rules.catalogue import Method
from ..radio.timeline import Span, Timeline

# Two ways of summing the same numbers differ by about this much, relative to the gradient.
_ROUNDING = 1e-11


class TrueGradients:
    """They are those at the iterate, as the paper's Assumption 3 has it, whether or not every radio is on."""

    def __init__(self, timeline: Timeline, layout: ReportLayout, method: Method) -> None:
        self._timeline = timeline
        self.layout = layout
        self._method = method
        self._previous: Array | None = None

    def at(self, span: Span, tables: Array) -> tuple[Array, Array]:
        """The true gradient, with NaN where there is no variable, and the residual of the optimality conditions."""
        network, layout = span.network, self.layout
        gradients = np.full((len(tables), len(layout.variables), *tables.shape[2:]), np.nan)
        if not span.members:
            return gradients, np.zeros(len(tables))
        members = slice(None) if network.size == tables.shape[-1] else span.members
        own = tables[..., members]
        rule = self._method.build(network.local)
        state = {name: own[:, row, : 1 if name in rule.per_link else None] for row, name in enumerate(layout.state)}
        power = np.exp(state["y"])
        interference = network.interference(power)
        price_sum = network.price_sums(rule.reprice(state, interference))
        state |= {f"{name}_sum": network.price_sums(state[name] + np.zeros_like(power)) for name in layout.sent[1:]}
        gradient = rule.gradient(state, interference, price_sum)
        for row, name in enumerate(layout.variables):
            exists = True if name in rule.primal else rule.constrained(name) > 0
            gradients[:, row][:, : state[name].shape[1], members] = np.where(exists, gradient[name], np.nan)
        residual = np.broadcast_to(rule.residual(state, gradient, interference, price_sum), power.shape)
        return gradients, residual.max(axis=(1, 2))

    def fill(self, first: int, tables: Array, records: Value, primal: int) -> None:
        """A record's errors are those of the step that led to it."""
        spans = self._timeline.spans(first, first + len(tables))
        parts, residuals = zip(
            *(self.at(span, tables[span.first - first : span.end - first]) for span in spans), strict=True
        )
        records["residual"] = np.concatenate(residuals)
        gradients = np.concatenate(
            [tables[:1, self.layout.applied] if self._previous is None else self._previous, *parts]
        )
        self._previous = gradients[-1:]
        squares = np.fmax(gradients**2, 0.0).sum(axis=(2, 3))
        errors = np.fmax((tables[:, self.layout.applied] - gradients[:-1]) ** 2, 0.0).sum(axis=(2, 3))
        norms = np.sqrt(np.maximum(squares[:, :primal].sum(axis=1), squares[:, primal:].sum(axis=1)))
        records["gradient_norm"] = norms[1:]
        for name, part in (("gradient_error", errors[:, :primal]), ("dual_gradient_error", errors[:, primal:])):
            error = np.sqrt(part.sum(axis=1))
            records[name] = np.where(error > _ROUNDING * (1 + norms[:-1]), error, 0.0)
