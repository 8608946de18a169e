"""The one place that decides which kernel runs a rule, and why."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from ..base.broadcasting import ValueForm
from ..base.registry import is_built_in
from ..problem.local import LocalProblem
from ..rules.base import Rule
from ..rules.policy_rule import PolicyRule
from .arrays import ArrayKernel
from .as_written import AsWrittenKernel
from .base import Kernel, RuleFactory
from .traced import TracedKernel
from .tracer.tape import Rounding

Engine: TypeAlias = Literal["cluster", "inline", "sweep"]

MOST_TRACED_LINKS = 24
"""In one process. With more, a NumPy call for all links is quicker than a loop over them."""
# Before this revision the inline engine gave every user's rule arrays, and so NumPy's rounding.
_FIRST_REVISION_WITH_SCALARS = 3


@dataclass(frozen=True)
class KernelChoice:
    """A kernel, and the form of the numbers around it.

    Attributes:
        name: The kernel, as the run's log calls it.
        reason: Why it was chosen, for the log.
        floats: Whether the group is one link on one channel, whose values are Python floats.
        rounding: Whose `exp` and `log` the rule gets, where a kernel can use either.
    """

    name: Literal["arrays", "traced", "as written"]
    reason: str
    floats: bool = False
    rounding: Rounding = "numpy"

    def build(self, make_rule: RuleFactory, problem: LocalProblem, form: ValueForm) -> Kernel:
        if self.name == "arrays":
            return ArrayKernel(make_rule, problem, form)
        if self.name == "traced":
            return TracedKernel(make_rule, problem, form, self.rounding)
        return AsWrittenKernel(make_rule, problem, form, scalars=self.rounding == "math")


def is_traceable(kind: type) -> bool:
    """Whether a class of rule or utility has opted in to tracing with `traceable = True`.

    Built-in classes are traceable. A subclass inherits the promise only if it adds no code, since
    nobody has vouched for that.
    """
    for ancestor in kind.__mro__:
        if "traceable" in vars(ancestor):
            return vars(ancestor)["traceable"] is True
        if is_built_in(ancestor):
            return True
        for name, member in vars(ancestor).items():
            is_code = callable(member) or isinstance(member, property | classmethod)
            if is_code and not name.startswith("__"):
                return False
    return False


def choose_kernel(rule: Rule, engine: Engine, is_plain: bool = False) -> KernelChoice:
    """The kernel for a rule that has been built on the arrays of a group of links.

    Args:
        engine: "sweep" stands for any group of many trials.
        is_plain: Whether the network never changes, and faults disturb only the price sum.
    """
    problem = rule.link
    one_channel = problem.channels == 1
    floats = one_channel and engine == "cluster"
    newer = rule.options.revision >= _FIRST_REVISION_WITH_SCALARS
    utilities_traceable = all(is_traceable(kind) for kind in problem.utility_classes())

    if isinstance(rule, PolicyRule):
        return KernelChoice("as written", "the method is a policy")
    if rule.nonlocal_setting():
        return KernelChoice("arrays", "the rule needs the state of all links")
    if not is_traceable(type(rule)):
        rounding = "math" if floats or (one_channel and newer) else "numpy"
        return KernelChoice("as written", "the rule is not declared traceable", floats, rounding)
    if not one_channel:
        few_channels = problem.channels <= rule.most_traced_channels
        if engine == "cluster" and few_channels and utilities_traceable:
            return KernelChoice("traced", "each process has one link, on few channels")
        return KernelChoice("arrays", "there are several channels")
    if floats and not utilities_traceable:
        return KernelChoice("as written", "a utility is not declared traceable", floats, "math")
    if floats:
        return KernelChoice("traced", "each process has one link on one channel", floats, "math")
    if not utilities_traceable:
        return KernelChoice("arrays", "a utility is not declared traceable")
    if engine == "sweep":
        return KernelChoice("arrays", "many trials run at once")
    if problem.link_count > MOST_TRACED_LINKS:
        return KernelChoice("arrays", f"there are more than {MOST_TRACED_LINKS} links")
    # The `math` module is quicker, but a stored run must resume with the rounding that made it.
    may_use_math = (is_plain and rule.rounding_may_change) if is_built_in(type(rule)) else newer
    rounding = "math" if may_use_math else "numpy"
    return KernelChoice("traced", "there are few links, on one channel", rounding=rounding)
