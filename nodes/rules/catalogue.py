"""Rules by the name that a scenario gives as `algorithm.method`, and how to build one."""

import dataclasses
from collections.abc import Callable, Hashable
from typing import Any, get_args

from ..base.errors import InputError
from ..base.registry import Registry
from ..policies.base import Policy
from ..policies.classes import as_class
from ..problem.limits import LIMITS
from ..problem.local import LocalProblem
from .adaptive.capped_channels import CappedChannels
from .adaptive.many_channels import AugmentedChannels
from .adaptive.one_channel import Augmented
from .base import Goal, Rule, RuleOptions
from .cooperative.dinkelbach import Dinkelbach
from .cooperative.fplinq import FpLinQ
from .cooperative.max_min import MaxMin
from .cooperative.proportional_fair import ProportionalFair
from .cooperative.search.policy import Search
from .cooperative.station_pf import StationPf
from .gradient import SharingGradient, TypicalGradient
from .legacy.augmented_many_channels import AugmentedChannelsV1
from .legacy.augmented_one_channel import AugmentedV1
from .legacy.wmmse import FlooredWmmse
from .monitors import GradientMonitor, PiMonitor
from .policy_rule import PolicyRule
from .standard.baselines import FullPower, OpenLoop, RandomPower, WaterFilling
from .standard.capped import CappedAdp, CappedWmmse
from .standard.foschini_miljanic import FoschiniMiljanic
from .standard.pricing import Adp, Wmmse

DEFAULT_METHOD = "augmented"
METHOD_FOR_LEVELS = "search"
"""It takes the place of the default method for `power_levels`, on one channel."""
METHOD_FOR_OBJECTIVE: dict[Goal, str] = {
    "utility": DEFAULT_METHOD,
    "min-power": "foschini-miljanic",
    "max-min": "max-min",
    "energy-efficiency": "dinkelbach",
    "proportional-fair": "proportional-fair",
}
"""The method of a scenario that names an objective, and no method."""
RULES = Registry[Rule | Policy](
    "method",
    "sinrlab.rules",
    {
        "augmented": Augmented,
        "gradient": SharingGradient,
        "foschini-miljanic": FoschiniMiljanic,
        "wmmse": Wmmse,
        "fp": Wmmse,
        "adp": Adp,
        "max-min": MaxMin,
        "dinkelbach": Dinkelbach,
        "search": Search,
        "fplinq": FpLinQ,
        "proportional-fair": ProportionalFair,
        "station-pf": StationPf,
        "water-filling": WaterFilling,
        "open-loop": OpenLoop,
        "full-power": FullPower,
        "random-power": RandomPower,
    },
    as_class,
)
# Classes that take the place of a method's main class for the links that they suit.
_OTHER_FORMS: dict[type[Rule], tuple[type[Rule], ...]] = {
    Augmented: (AugmentedChannels,),
    AugmentedV1: (AugmentedChannelsV1,),
    SharingGradient: (TypicalGradient,),
}
# Classes that take the place of a form in a scenario with a `sinr_cap`. They have more state.
_CAPPED_FORMS: dict[type[Rule], type[Rule]] = {
    AugmentedChannels: CappedChannels,
    Wmmse: CappedWmmse,
    Adp: CappedAdp,
}
# By a method's class of today and the revision that a run asks for.
_EARLIER_REVISIONS: dict[tuple[type[Rule], int], type[Rule]] = {
    (Augmented, 1): AugmentedV1,
    (Wmmse, 1): FlooredWmmse,
    (Wmmse, 2): FlooredWmmse,
}


def parameters_of(method_class: type[Rule | Policy]) -> list[str]:
    """The keys that a method adds to `[algorithm]`: the fields of its dataclass."""
    if not dataclasses.is_dataclass(method_class):
        return []
    names = [field.name for field in dataclasses.fields(method_class) if field.init]
    if issubclass(method_class, Policy):
        return names
    inherited = {*vars(Rule), "link", "options"}
    return [name for name in names if name not in inherited]


@dataclasses.dataclass(frozen=True)
class Method:
    """A rule by name, with its settings, as scenarios and messages hold it."""

    name: str
    parameters: dict[str, Any] = dataclasses.field(default_factory=dict[str, Any])
    options: RuleOptions = dataclasses.field(default_factory=RuleOptions)

    @property
    def is_policy(self) -> bool:
        return issubclass(RULES[self.name], Policy)

    def build(self, link: LocalProblem) -> Rule:
        """The method's rule for these links."""
        method_class = RULES[self.name]
        if issubclass(method_class, Policy):
            return PolicyRule(link, self.options, method_class, self.parameters)
        rule_class = self._form_of(method_class, link)
        if not _is_made_from_parameters(rule_class):
            return rule_class(link, self.options)
        # A dataclass has replaced `__init__` with one that takes its fields, so both are called.
        from_fields: Callable[..., Rule] = rule_class
        rule = from_fields(**self.parameters)
        Rule.__init__(rule, link, self.options)
        return rule

    def _form_of(self, newest: type[Rule], link: LocalProblem) -> type[Rule]:
        main_form = _EARLIER_REVISIONS.get((newest, self.options.revision), newest)
        suited = [form for form in _OTHER_FORMS.get(main_form, ()) if form.suits(link)]
        form = suited[0] if suited else main_form
        return _CAPPED_FORMS.get(form, form) if self.options.has_sinr_cap else form

    def build_monitor(self, link: LocalProblem) -> Rule:
        """The rule that monitors run while the links run this method."""
        links_rule = self.build(link)
        if isinstance(links_rule, PolicyRule):
            return links_rule
        monitor_class = GradientMonitor if links_rule.covered_by_propositions is True else PiMonitor
        publishes = published_by(links_rule) or Rule.publishes
        return monitor_class(link, self.options, links_rule, publishes)


@dataclasses.dataclass(frozen=True)
class MethodFactory:
    """Builds a method's rule for some links, or the rule that monitors run beside it."""

    method: Method
    transmits: bool = True

    def __call__(self, link: LocalProblem) -> Rule:
        return self.method.build(link) if self.transmits else self.method.build_monitor(link)

    def key(self) -> Hashable:
        """A key that is equal for two factories whose rules do the same arithmetic."""
        method = self.method
        return RULES[method.name], repr(method.parameters), method.options, self.transmits


def _is_made_from_parameters(rule: type[Rule]) -> bool:
    """Whether the class is a dataclass whose `__init__` takes its fields, and not the link."""
    return dataclasses.is_dataclass(rule) and "link" not in rule.__init__.__code__.co_varnames


# The next functions read a rule's declarations. A user's rule may be older than a declaration, and
# use its name for something else, such as a method. It then gets the default.


def objective_of(rule: Rule) -> Goal | None:
    """The optimum that the rule seeks, if any."""
    declared: Any = getattr(rule, "objective", None)
    if declared is None or declared in get_args(Goal):
        return rule.objective
    is_declaration = dataclasses.is_dataclass(rule) or isinstance(rule, PolicyRule)
    if isinstance(declared, str) and is_declaration:
        raise InputError(
            f"its objective must be None or one of {', '.join(get_args(Goal))}, not {declared!r}"
        )
    return Rule.objective


def published_by(rule: Rule) -> tuple[str, ...]:
    """The entries of its state that the rule sends to the other links."""
    declared: object = rule.publishes
    if callable(declared):
        return Rule.publishes
    if isinstance(declared, str) or (rule.publishes and rule.publishes[0] != "price"):
        raise InputError('publishes must be a tuple of names that starts with "price", or be empty')
    return tuple(rule.publishes)


def ignored_by(rule: Rule) -> list[str]:
    """The keys of the limits that the links set, but that the rule leaves out of `defends`."""
    declared: object = rule.defends
    if rule.defends is None or callable(declared):
        return []
    return [key for key in LIMITS if key not in rule.defends and rule.link.in_use(key)]
