"""Sets what the links did beside the true gradient, which only the coordinator can form. None of it reaches a link."""

from functools import reduce

import numpy as np

from ...nodes.base.broadcasting import ValueForm
from ...nodes.base.numerics import Array, Value
from ...nodes.kernels.arrays import ArrayKernel
from ...nodes.kernels.as_written import AsWrittenKernel
from ...nodes.kernels.choice import choose_kernel
from ...nodes.link.report import ReportLayout
from ...nodes.link.settings import LinkSettings
from ...nodes.rules.catalogue import MethodFactory
from ..radio.network import Monitors, Network
from ..radio.timeline import Span, Timeline

# Two ways of summing the same numbers differ by about this much, relative to the gradient.
_ROUNDING = 1e-11


def _slackness(network: Network, monitors: Monitors, power: Array, prices: Array) -> Array:
    """What the monitors charge for room that is not used, as a share of the links' marginal utility."""
    at = monitors.reception(power)
    load = reduce(
        np.maximum,
        (limit.load(bound, at) for limit, bound in monitors.limits()),
        np.zeros_like(prices),
    )
    return (prices * at.interference * np.abs(1 - load)).sum(axis=(1, 2)) / network.local.marginal(
        network.sinr(power)
    ).sum(axis=(1, 2))


class TrueGradients:
    """They are those at the iterate, as the paper's Assumption 3 has it, whether or not every radio is on."""

    def __init__(self, timeline: Timeline, layout: ReportLayout, links: LinkSettings) -> None:
        self.timeline = timeline
        self.layout = layout
        self._method = links.method
        self._margin_db = links.protection.margin_db if links.protection else None
        self._previous: Array | None = None

    def at(self, span: Span, tables: Array, monitor_prices: Array) -> tuple[Array, Array]:
        """The true gradient, with NaN where there is no variable, and the residual of the optimality conditions."""
        layout = self.layout
        network = span.network.for_rules
        if self._margin_db is not None:
            network = network.aimed(self._margin_db)
        gradients = np.full((len(tables), len(layout.variables), *tables.shape[2:]), np.nan)
        if not span.members:
            return gradients, np.zeros(len(tables))
        members = slice(None) if network.size == tables.shape[-1] else span.members
        of_members = tables[..., members]
        rows = [
            of_members[:, row, :1] if name in layout.per_link else of_members[:, row]
            for row, name in enumerate(layout.state)
        ]
        power = np.exp(rows[layout.state.index("y")])
        kernel = self._kernel(network, power.shape)
        interference = network.interference(power)
        price_sum = network.price_sums(kernel.reprice(rows, interference))
        slack: Value = 0.0
        if network.monitors is not None:
            prices = np.fmax(monitor_prices[..., np.array(span.monitors) - tables.shape[-1]], 0.0)
            price_sum = price_sum + network.monitors.price_sums(prices)
            slack = _slackness(network, network.monitors, power, prices)
        further_values = [rows[layout.state.index(name)] for name in layout.sent[1:]]
        further_sums = [
            network.price_sums(values + np.zeros_like(power)) for values in further_values
        ]
        gradient_rows, residual = kernel.assess(rows, interference, [price_sum, *further_sums])
        for row, name in enumerate(layout.variables):
            exists = True if name in layout.primal else kernel.constrained(name) > 0
            channels = rows[row].shape[1]
            gradients[:, row][:, :channels, members] = np.where(exists, gradient_rows[row], np.nan)
        residual = np.broadcast_to(residual, power.shape)
        return gradients, np.maximum(residual.max(axis=(1, 2)), slack)

    def _kernel(
        self, network: Network, shape: tuple[int, int, int]
    ) -> ArrayKernel | AsWrittenKernel:
        """A kernel whose trials are the slots of a block."""
        make_rule = MethodFactory(self._method)
        form = ValueForm(shape, floats=False)
        choice = choose_kernel(make_rule(network.local), "sweep")
        if choice.name == "arrays":
            return ArrayKernel(make_rule, network.local, form)
        return AsWrittenKernel(
            make_rule, network.local, form, choice.rounding == "math", same_trials=True
        )

    def fill(
        self, first: int, tables: Array, monitor_prices: Array, records: Value, primal: int
    ) -> None:
        """A record's errors are those of the step that led to it."""
        cuts = [
            (span, slice(span.first - first, span.end - first))
            for span in self.timeline.spans(first, first + len(tables))
        ]
        parts, residuals = zip(
            *(self.at(span, tables[own], monitor_prices[own]) for span, own in cuts), strict=True
        )
        records["residual"] = np.concatenate(residuals)
        gradients = np.concatenate(
            [tables[:1, self.layout.applied] if self._previous is None else self._previous, *parts]
        )
        self._previous = gradients[-1:]
        squares = np.fmax(gradients**2, 0.0).sum(axis=(2, 3))
        errors = np.fmax((tables[:, self.layout.applied] - gradients[:-1]) ** 2, 0.0).sum(
            axis=(2, 3)
        )
        norms = np.sqrt(
            np.maximum(squares[:, :primal].sum(axis=1), squares[:, primal:].sum(axis=1))
        )
        records["gradient_norm"] = norms[1:]
        for name, part in (
            ("gradient_error", errors[:, :primal]),
            ("dual_gradient_error", errors[:, primal:]),
        ):
            error = np.sqrt(part.sum(axis=1))
            records[name] = np.where(error > _ROUNDING * (1 + norms[:-1]), error, 0.0)
