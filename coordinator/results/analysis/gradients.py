"""Compares the gradients that the links applied with the true ones.

A link sees the network only through feedback and prices, which faults may corrupt. The coordinator
knows the whole network, so it can evaluate the links' rule again on exact inputs. The difference is
the gradient error of the paper's analysis. None of this reaches a link.

A table is what all links reported in one slot, `[row, channel, link]`, as `ReportLayout` lays out.
"""

import numpy as np

from ....nodes.base.broadcasting import ValueForm
from ....nodes.base.numerics import AnyArray, Array
from ....nodes.kernels.arrays import ArrayKernel
from ....nodes.kernels.as_written import AsWrittenKernel
from ....nodes.kernels.choice import choose_kernel
from ....nodes.link.report import ReportLayout
from ....nodes.link.settings import LinkSettings
from ....nodes.rules.catalogue import MethodFactory
from ...radio.network import Monitors, Network
from ...radio.timeline import Span, Timeline

# Two ways of summing the same numbers differ by about this much, relative to the gradient.
_ROUNDING = 1e-11


def _monitor_slackness(network: Network, monitors: Monitors, power: Array, prices: Array) -> Array:
    """`[slot]`: how far the monitors' prices are from complementary slackness.

    It is what they charge for a constraint that is not tight, over the links' marginal utility.
    """
    reception = monitors.reception(power)
    load = np.zeros_like(prices)
    for limit, bound in monitors.limits():
        load = np.maximum(load, limit.load(bound, reception))
    charged = prices * reception.interference * np.abs(1 - load)
    marginal_utility = np.asarray(network.local.marginal(network.sinr(power)))
    return charged.sum(axis=(1, 2)) / marginal_utility.sum(axis=(1, 2))


def _squared_norms(gradients: Array) -> Array:
    """`[slot, variable]` from `[slot, variable, channel, link]`, where NaN counts as 0."""
    return np.fmax(gradients**2, 0.0).sum(axis=(2, 3))


class TrueGradients:
    """The true gradients of one run, block by block.

    They are taken at the iterate, as in the paper's Assumption 3, even if some radios are off.
    """

    def __init__(self, timeline: Timeline, layout: ReportLayout, links: LinkSettings) -> None:
        self.timeline = timeline
        self.layout = layout
        self._method = links.method
        self._margin_db = links.protection.margin_db if links.protection else None
        self._last_gradient: Array | None = None

    def at(self, span: Span, tables: Array, monitor_prices: Array) -> tuple[Array, Array]:
        """The true gradients at a span's iterates, and the residual of the optimality conditions.

        Args:
            tables: `[slot, row, channel, link]`.
            monitor_prices: `[slot, channel, monitor]`.

        Returns:
            The gradients `[slot, variable, channel, link]`, with NaN where a link has no such
            variable, and the residual `[slot]`.
        """
        layout = self.layout
        slots = len(tables)
        links: int = tables.shape[-1]
        gradients: Array = np.full((slots, len(layout.variables), *tables.shape[2:]), np.nan)
        if not span.members:
            return gradients, np.zeros(slots)
        network = span.network.for_rules
        if self._margin_db is not None:
            network = network.with_margin(self._margin_db)
        members = slice(None) if network.size == links else span.members
        state = self._state_rows(tables[..., members])
        rows = list(state.values())
        power = np.exp(state["y"])
        interference = network.interference(power)
        kernel = self._kernel(network, power.shape)

        true_price = np.asarray(kernel.reprice(rows, interference))
        price_sum = network.price_sums(true_price)
        if layout.message.follows_sinr:
            # As in a link, the gradient sees the price that follows from this SINR.
            rows = list((state | {"price": true_price + np.zeros_like(state["price"])}).values())
        slackness = np.zeros(slots)
        if network.monitors is not None:
            # A monitor that has sent no price has NaN, which counts as 0.
            prices = np.fmax(monitor_prices[..., np.array(span.monitors) - links], 0.0)
            price_sum = price_sum + network.monitors.price_sums(prices)
            slackness = _monitor_slackness(network, network.monitors, power, prices)
        # Some rules send further values beside the price, which are summed in the same way.
        sums = [price_sum]
        for name in layout.sent[1:]:
            sums.append(network.price_sums(state[name] + np.zeros_like(power)))

        gradient_rows, residual = kernel.assess(rows, interference, sums)
        for row, name in enumerate(layout.variables):
            # A multiplier exists only where its constraint is set.
            exists = True if name in layout.primal else kernel.constrained(name) > 0
            row_channels = rows[row].shape[1]
            gradient = np.where(exists, gradient_rows[row], np.nan)
            gradients[:, row][:, :row_channels, members] = gradient
        largest_residual = np.broadcast_to(residual, power.shape).max(axis=(1, 2))
        return gradients, np.maximum(largest_residual, slackness)

    def _state_rows(self, tables: Array) -> dict[str, Array]:
        """The rule's state by name: `[slot, channel, link]`, or `[slot, 1, link]` if per link."""
        return {
            name: tables[:, row, :1] if name in self.layout.per_link else tables[:, row]
            for row, name in enumerate(self.layout.state)
        }

    def _kernel(
        self, network: Network, shape: tuple[int, int, int]
    ) -> ArrayKernel | AsWrittenKernel:
        """A kernel that evaluates the rule for a block of slots at once, as if they were trials."""
        make_rule = MethodFactory(self._method)
        form = ValueForm(shape, floats=False)
        choice = choose_kernel(make_rule(network.local), "sweep")
        # The rule that stands for a policy holds none of its code, and so takes arrays too.
        if choice.name == "arrays" or self._method.is_policy:
            return ArrayKernel(make_rule, network.local, form)
        return AsWrittenKernel(
            make_rule, network.local, form, choice.rounding == "math", same_trials=True
        )

    def fill(
        self, first: int, tables: Array, monitor_prices: Array, records: AnyArray, primal: int
    ) -> None:
        """Write the residual, the gradient's norm and its errors into the next block of records.

        The block starts at slot `first`. The first `primal` variables are primal, and the rest are
        multipliers. A record's errors are those of the step that led to it, so the gradient that
        it reports as applied is compared with the true gradient of the slot before.
        """
        applied = tables[:, self.layout.applied]
        # No step led to the first record of a run, so it is compared with itself.
        parts = [applied[:1] if self._last_gradient is None else self._last_gradient]
        for span in self.timeline.spans(first, first + len(tables)):
            slots = slice(span.first - first, span.end - first)
            gradients, residual = self.at(span, tables[slots], monitor_prices[slots])
            parts.append(gradients)
            records["residual"][slots] = residual
        # From the slot before the block to its last.
        true_gradients = np.concatenate(parts)
        self._last_gradient = true_gradients[-1:]

        squares = _squared_norms(true_gradients)
        primal_square = squares[:, :primal].sum(axis=1)
        dual_square = squares[:, primal:].sum(axis=1)
        norms = np.sqrt(np.maximum(primal_square, dual_square))
        records["gradient_norm"] = norms[1:]

        squared_errors = _squared_norms(applied - true_gradients[:-1])
        primal_error = np.sqrt(squared_errors[:, :primal].sum(axis=1))
        dual_error = np.sqrt(squared_errors[:, primal:].sum(axis=1))
        rounding = _ROUNDING * (1 + norms[:-1])
        records["gradient_error"] = np.where(primal_error > rounding, primal_error, 0.0)
        records["dual_gradient_error"] = np.where(dual_error > rounding, dual_error, 0.0)
