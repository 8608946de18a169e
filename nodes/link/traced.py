"""One link's rule as straight-line code, which gives the rule's own bits in a fraction of the time."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from operator import itemgetter
from typing import Any, TypeAlias

from ..base.numerics import Ops, Value
from ..base.purity import only_computing
from ..base.tracing import Tape
from ..rules.base import Rule, State
from ..rules.catalogue import published_by
from .report import ReportLayout

RuleMaker: TypeAlias = Callable[[Ops], Rule]
ReportRows: TypeAlias = Sequence[Value]


def _values_of(names: Sequence[str]) -> Callable[[State], ReportRows]:
    return itemgetter(*names) if len(names) > 1 else lambda state: (state[names[0]],)


def _moved(rule: Rule, layout: ReportLayout, *inputs: Value) -> list[Value]:
    moved = rule.step(*inputs) | ({} if published_by(rule) else {"price": 0.0})
    return [moved[name] for name in layout.state]


def traced_parts(
    make: RuleMaker, layout: ReportLayout, trusted: bool, tape: Tape | None = None
) -> dict[str, Callable[..., State]]:
    """`gradient` and `step`, with the rule's arguments and results. It is empty if they cannot be traced."""
    names, variables = (*layout.state, *(f"{name}_sum" for name in layout.sent[1:])), layout.variables
    tape, results = tape or Tape(), None
    state, gradient = ({name: tape.symbol() for name in own} for own in (names, variables))
    heard = tape.symbol(), tape.symbol()
    with suppress(Exception, SystemExit):
        rule = make(tape.ops)
        with nullcontext() if trusted else only_computing():
            found = rule.gradient(dict(state), *heard), _moved(rule, layout, dict(state), dict(gradient), *heard)
        if found[0].keys() == gradient.keys():
            inputs = [*state.values()], [*gradient.values()]
            results = (
                tape.compile([inputs[0], *heard], [found[0][name] for name in variables]),
                tape.compile([*inputs, *heard], found[1]),
            )
    if results is None:
        return {}
    (slope, move), of_state, of_gradient = results, _values_of(names), _values_of(variables)

    def quick_gradient(state: State, interference: float, price_sum: float) -> State:
        return dict(zip(variables, slope(of_state(state), interference, price_sum), strict=False))

    def quick_step(state: State, gradient: State, interference: float, price_sum: float) -> State:
        return dict(zip(names, move(of_state(state), of_gradient(gradient), interference, price_sum), strict=False))

    return {"gradient": quick_gradient, "step": quick_step}


def plain_round(rule: Rule, layout: ReportLayout, numbers: ReportRows, sinr: Value, price_sum: Value) -> ReportRows:
    """From one report's rows to the next, where nothing stands between the rule and its feedback."""
    state = dict(zip(layout.state, numbers, strict=False))
    interference = rule.link.direct * numbers[layout.power] / sinr
    gradient = rule.gradient(state, interference, price_sum)
    moved = dict(zip(layout.state, _moved(rule, layout, state, gradient, interference, price_sum), strict=True))
    return *moved.values(), *(gradient[name] for name in layout.variables), rule.ops.exp(moved["y"]), moved["price"]


def traced_round(make: RuleMaker, layout: ReportLayout, trusted: bool) -> Callable[..., Any] | None:
    """`plain_round` without its first two arguments, or None."""
    tape = Tape()
    numbers, heard = [tape.symbol() for _ in range(layout.rows)], (tape.symbol(), tape.symbol())
    # Whatever goes wrong, the rule itself is still there, and will report its own errors.
    with suppress(Exception, SystemExit):
        rule = make(tape.ops)
        with nullcontext() if trusted else only_computing():
            results = plain_round(rule, layout, numbers, *heard)
        return tape.compile([numbers, *heard], results)
    return None
