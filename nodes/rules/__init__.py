"""Update rules, by the name that a scenario gives as `algorithm.method`."""

from ..local import LocalProblem
from ..plugins import Registry
from .base import Rule, RuleOptions
from .foschini_miljanic import FoschiniMiljanic
from .gradient import SharingGradient, TypicalGradient

RULES = Registry[Rule]("method", "sinrlab.rules", {"gradient": SharingGradient, "foschini-miljanic": FoschiniMiljanic})
# Problem (2) has other variables, so a method may have a second form for it.
_TYPICAL_FORMS: dict[str, type[Rule]] = {"gradient": TypicalGradient}


def build_rule(method: str, link: LocalProblem, options: RuleOptions) -> Rule:
    forms = _TYPICAL_FORMS if link.problem == "typical" else {}
    return (forms.get(method) or RULES[method])(link, options)
