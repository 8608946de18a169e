"""A rule as straight-line code, which gives the rule's own bits in a fraction of the time.

On floats a link's own numbers are parameters of the code, so one trace serves all links and all trainings.
"""

from collections.abc import Callable, Hashable, Sequence
from contextlib import nullcontext, suppress
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np

from ..base.numerics import SCALARS, Value
from ..base.tracing.arrays import ArrayTape
from ..base.tracing.purity import only_computing
from ..base.tracing.staged import StagedTape
from ..base.tracing.tape import Tape, Template
from ..faults.inbox import Policy
from ..problem.limits import Problem
from ..problem.params import LinkParams
from ..problem.utilities import UTILITIES, UtilitySpec
from ..rules.base import Rule, State
from ..rules.catalogue import DEFAULT_METHOD, RULES, Method, published_by
from .knowledge import Knowledge
from .making import problem_for, rule_on, uses_plugins
from .report import ReportLayout
from .settings import LinkSettings

ReportRows: TypeAlias = Sequence[Value]
_Signature: TypeAlias = tuple[Sequence[Any], Sequence[Value]]
"""The arguments and the results of one function."""
_Script: TypeAlias = Callable[[Tape, Rule, ReportLayout], list[_Signature]]

_MOST_TEMPLATES = 64
_templates: dict[Hashable, list[Template]] = {}


def _moved(rule: Rule, layout: ReportLayout, *inputs: Value) -> list[Value]:
    moved = rule.step(*inputs) | ({} if published_by(rule) else {"price": 0.0})
    return [moved[name] for name in layout.state]


def plain_round(rule: Rule, layout: ReportLayout, numbers: ReportRows, sinr: Value, price_sum: Value) -> ReportRows:
    """From one report's rows to the next, where nothing stands between the rule and its feedback."""
    state = dict(zip(layout.state, numbers, strict=False))
    interference = rule.link.direct * numbers[layout.power] / sinr
    gradient = rule.gradient(state, interference, price_sum)
    moved = dict(zip(layout.state, _moved(rule, layout, state, gradient, interference, price_sum), strict=True))
    return *moved.values(), *(gradient[name] for name in layout.variables), rule.ops.exp(moved["y"]), moved["price"]


def _whole_round(tape: Tape, rule: Rule, layout: ReportLayout) -> list[_Signature]:
    arguments = [tape.symbol() for _ in range(layout.rows)], tape.symbol(), tape.symbol()
    return [(arguments, plain_round(rule, layout, *arguments))]


def _inputs(layout: ReportLayout) -> tuple[str, ...]:
    return *layout.state, *(f"{name}_sum" for name in layout.sent[1:])


def _two_parts(tape: Tape, rule: Rule, layout: ReportLayout) -> list[_Signature]:
    state, gradient = ({name: tape.symbol() for name in own} for own in (_inputs(layout), layout.variables))
    heard, given = (tape.symbol(), tape.symbol()), ([*state.values()], [*gradient.values()])
    slopes, moved = rule.gradient(dict(state), *heard), _moved(rule, layout, state, gradient, *heard)
    if slopes.keys() != gradient.keys():
        return []
    return [((given[0], *heard), [slopes[name] for name in layout.variables]), ((*given, *heard), moved)]


def _trace(script: _Script, settings: LinkSettings, knowledge: Knowledge, tape: Tape) -> list[Template]:
    """Empty if it cannot be done. Whatever goes wrong, the rule itself is still there, and reports its own errors."""
    with suppress(Exception, SystemExit):
        link = problem_for(settings, knowledge, tape.ops)
        rule = rule_on(settings, link if tape.ops.on_arrays else link.with_numbers(lambda _: tape.parameter()))
        with only_computing() if uses_plugins(settings, knowledge) else nullcontext():
            signatures = script(tape, rule, ReportLayout(rule))
        return [tape.compile(*signature) for signature in signatures]
    return []


def _on_floats(script: _Script, settings: LinkSettings, knowledge: Knowledge, tape: type[Tape] = Tape) -> list[Any]:
    method, params = settings.method, knowledge.params
    specs = (*params.utility, *(spec for bound in params.bounds.values() for spec in bound.measures))
    code = RULES[method.name], *(UTILITIES[spec.name] for spec in specs)
    key = script, tape, code, specs, repr(method.parameters), method.options, settings.problem, settings.transmits
    if (templates := _templates.get(key)) is None:
        if len(_templates) >= _MOST_TEMPLATES:
            _templates.clear()
        _templates[key] = templates = _trace(script, settings, knowledge, tape())
    numbers: list[Value] = []
    problem_for(settings, knowledge, SCALARS).with_numbers(numbers.append)
    return [template(numbers) for template in templates]


def traced_round(settings: LinkSettings, knowledge: Knowledge, tape: type[Tape] = Tape) -> Any:
    """One link's `plain_round`, without its first two arguments, as this kind of tape gives it; or None."""
    return next(iter(_on_floats(_whole_round, settings, knowledge, tape)), None)


def _values_of(names: Sequence[str]) -> Callable[[State], ReportRows]:
    return itemgetter(*names) if len(names) > 1 else lambda state: (state[names[0]],)


def traced_parts(
    settings: LinkSettings, knowledge: Knowledge, layout: ReportLayout, shape: tuple[int, ...] | None = None
) -> dict[str, Callable[..., State]]:
    """The rule's `gradient` and `step`, for one link's floats or for arrays of this shape. Empty if that fails."""
    if shape is None:
        functions = _on_floats(_two_parts, settings, knowledge)
    else:
        # Machine code may give a zero the other sign, which only a run's digest would show.
        tape = (StagedTape if shape[0] > 1 else ArrayTape)(shape)
        functions = [template([]) for template in _trace(_two_parts, settings, knowledge, tape)]
    if not functions:
        return {}
    (slope, move), names, variables = functions, _inputs(layout), layout.variables
    of_state, of_gradient = _values_of(names), _values_of(variables)

    def quick_gradient(state: State, interference: Value, price_sum: Value) -> State:
        return dict(zip(variables, slope(of_state(state), interference, price_sum), strict=False))

    def quick_step(state: State, gradient: State, interference: Value, price_sum: Value) -> State:
        return dict(zip(names, move(of_state(state), of_gradient(gradient), interference, price_sum), strict=False))

    return {"gradient": quick_gradient, "step": quick_step}


def trace_ahead() -> None:
    """The default method's, on made-up links. Processes forked afterwards share that time and memory."""
    usual: list[tuple[Problem, str]] = [("sharing", "log"), ("typical", "log"), ("sharing", "rate")]
    for problem, utility in usual:
        params = LinkParams.build(np.ones((1, 1)), noise=1.0, p_max=1.0, utility=[UtilitySpec(utility)])
        settings = LinkSettings(
            [0], 1, [0], problem, Method(DEFAULT_METHOD), "reversed", [], 0, Policy(), {}, None, [[]]
        )
        with np.errstate(all="ignore"):
            traced_round(settings, Knowledge(params, None))
