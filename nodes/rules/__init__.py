"""Update rules, by the name that a scenario gives as `algorithm.method`."""

from ..base.registry import Registry
from ..problem.local import LocalProblem
from .augmented import Augmented
from .augmented_channels import AugmentedChannels
from .base import Rule, RuleOptions
from .foschini_miljanic import FoschiniMiljanic
from .gradient import SharingGradient, TypicalGradient

RULES = Registry[Rule](
    "method",
    "sinrlab.rules",
    {"augmented": Augmented, "gradient": SharingGradient, "foschini-miljanic": FoschiniMiljanic},
)


def build_rule(method: str, link: LocalProblem, options: RuleOptions) -> Rule:
    if method == "gradient" and link.problem == "typical":
        return TypicalGradient(link, options)
    if method == "augmented" and link.channels > 1:
        return AugmentedChannels(link, options)
    return RULES[method](link, options)
