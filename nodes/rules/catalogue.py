"""Rules by the name that a scenario gives as `algorithm.method`, and how one is put to work."""

import dataclasses
from collections.abc import Hashable
from typing import Any, get_args

from ..base.errors import InputError
from ..base.registry import Registry
from ..problem.limits import LIMITS
from ..problem.local import LocalProblem
from .adaptive.many_channels import AugmentedChannels
from .adaptive.one_channel import Augmented
from .base import Goal, Rule, RuleOptions
from .gradient import SharingGradient, TypicalGradient
from .legacy.augmented_many_channels import FirstAugmentedChannels
from .legacy.augmented_one_channel import FirstAugmented
from .monitors import AscendingMonitor, RegulatingMonitor
from .standard.baselines import FullPower, OpenLoop, RandomPower, WaterFilling
from .standard.foschini_miljanic import FoschiniMiljanic
from .standard.pricing import Adp, FlooredWmmse, Wmmse

DEFAULT_METHOD = "augmented"
RULES = Registry[Rule](
    "method",
    "sinrlab.rules",
    {
        "augmented": Augmented,
        "gradient": SharingGradient,
        "foschini-miljanic": FoschiniMiljanic,
        "wmmse": Wmmse,
        "fp": Wmmse,
        "adp": Adp,
        "water-filling": WaterFilling,
        "open-loop": OpenLoop,
        "full-power": FullPower,
        "random-power": RandomPower,
    },
)
_OTHER_FORMS: dict[type[Rule], tuple[type[Rule], ...]] = {
    Augmented: (AugmentedChannels,),
    FirstAugmented: (FirstAugmentedChannels,),
    SharingGradient: (TypicalGradient,),
}
_EARLIER_REVISIONS: dict[tuple[type[Rule], int], type[Rule]] = {
    (Augmented, 1): FirstAugmented,
    (Wmmse, 1): FlooredWmmse,
    (Wmmse, 2): FlooredWmmse,
}


def parameters_of(rule: type[Rule]) -> list[str]:
    """The keys that a rule adds to `[algorithm]`: the fields of a dataclass, but for the declarations of `Rule`."""
    if not dataclasses.is_dataclass(rule):
        return []
    own = {*vars(Rule), "link", "options"}
    return [
        field.name for field in dataclasses.fields(rule) if field.init and field.name not in own
    ]


@dataclasses.dataclass(frozen=True)
class Method:
    """A rule by name, with its settings, as scenarios and messages hold it."""

    name: str
    parameters: dict[str, Any] = dataclasses.field(default_factory=dict[str, Any])
    options: RuleOptions = dataclasses.field(default_factory=RuleOptions)

    def build(self, link: LocalProblem) -> Rule:
        kind = RULES[self.name]
        kind = _EARLIER_REVISIONS.get((kind, self.options.revision), kind)
        kind = next((form for form in _OTHER_FORMS.get(kind, ()) if form.suits(link)), kind)
        if not _is_made_from_parameters(kind):
            return kind(link, self.options)
        make: Any = kind
        rule: Rule = make(**self.parameters)
        Rule.__init__(rule, link, self.options)
        return rule

    def build_monitor(self, link: LocalProblem) -> Rule:
        """What a monitor runs beside this method."""
        beside = self.build(link)
        kind = AscendingMonitor if beside.covered_by_propositions is True else RegulatingMonitor
        return kind(link, self.options, beside, published_by(beside) or Rule.publishes)


@dataclasses.dataclass(frozen=True)
class MethodFactory:
    """Builds a method's rule for some links, or the rule that monitors run beside it."""

    method: Method
    transmits: bool = True

    def __call__(self, link: LocalProblem) -> Rule:
        return self.method.build(link) if self.transmits else self.method.build_monitor(link)

    def key(self) -> Hashable:
        """Equal for two factories whose rules do the same arithmetic."""
        method = self.method
        return RULES[method.name], repr(method.parameters), method.options, self.transmits


def _is_made_from_parameters(kind: type[Rule]) -> bool:
    return dataclasses.is_dataclass(kind) and "link" not in kind.__init__.__code__.co_varnames


# An attribute of one of the next names that is not a declaration is the rule's own: it may be older than they are.


def objective_of(rule: Rule) -> Goal | None:
    declared: Any = getattr(rule, "objective", None)
    if declared is None or declared in get_args(Goal):
        return rule.objective
    if isinstance(declared, str) and dataclasses.is_dataclass(rule):
        raise InputError(
            f"its objective must be None or one of {', '.join(get_args(Goal))}, not {declared!r}"
        )
    return Rule.objective


def published_by(rule: Rule) -> tuple[str, ...]:
    declared: object = rule.publishes
    if callable(declared):
        return Rule.publishes
    if isinstance(declared, str) or (rule.publishes and rule.publishes[0] != "price"):
        raise InputError('publishes must be a tuple of names that starts with "price", or be empty')
    return tuple(rule.publishes)


def ignored_by(rule: Rule) -> list[str]:
    """The kinds of limit that the links set and that the rule declares it does nothing about."""
    declared: object = rule.defends
    if rule.defends is None or callable(declared):
        return []
    return [key for key in LIMITS if key not in rule.defends and rule.link.in_use(key)]
