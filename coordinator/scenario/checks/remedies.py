"""Every remedy that sinrlab prints about a run, solve, check, sweep or comparison.

A remedy is concrete, so that it can be pasted after the command that drew it.
"""

import shlex
from collections.abc import Mapping
from enum import Enum
from typing import Any

from ....nodes.rules.adaptive.one_channel import Augmented
from ....nodes.rules.catalogue import DEFAULT_METHOD
from ..schema import Algorithm
from ..settings import setting_text

OUTLIER_DB = 1.0
"""The suggested `receiver.outlier_db`. More lets more corruption in, and less stalls the links."""
# The keys of [algorithm] that mean the same under every method.
_SHARED_KEYS = (
    "exchange",
    "slots",
    "forgetting",
    "until_settled",
    "protect",
    "protect_margin_db",
    "protect_outage",
)


class Remedy(Enum):
    """The wording of each remedy. `{flags}` stands for the command-line flags that apply it."""

    # A run that has not converged.
    MORE_SLOTS = "run more slots, with {flags}"
    OUTLAST_FAULTS = "run past the end of the faults, with {flags}"
    SMALLER_STEP = "take smaller steps, with {flags}"
    DEFAULT_STEP = "take the method's default step, with {flags}"
    FASTER_METHOD = "use the method that needs no tuning, with {flags}"
    CONSTRAINED_METHOD = "use a method that enforces it, with {flags}"
    REJECT_OUTLIERS = "have links reject outliers, with {flags}"
    EXPIRE_PRICES = "let old prices expire, with {flags}"
    DECLARE_NO_OBJECTIVE = "if the rule seeks no optimum, declare objective = None in its class"
    JUDGE_AVERAGES = "to judge the averages, add --optimum"
    SOLVE_FOR_SINRS = "sinrlab solve gives the optimal SINRs"
    SOLVE_FOR_POWERS = "sinrlab solve gives the better powers"

    # A run that has diverged.
    TRIED_SETTINGS = "With {flags} it {outcome}"
    WITHOUT_FAULTS = "Without {faults} it does not diverge ({flags})"
    UNTRIED_SETTINGS = "The run is too large to try remedies on; the likeliest is {flags}"
    CLIP_PUBLISHED = "clip it with self.ops.maximum(value, 0.0)"
    REPEAT_TRIAL = "to find a remedy, run that trial's command from the column repeat"

    # Constraints that cannot be met.
    RELAX_CONSTRAINTS = "Relax the constraints in conflict: {amounts}"
    FORCE = "--force runs it anyway"
    NARROWER_MARGIN = "narrow the margin, with {flags}"

    # Protection.
    OUTAGE_TARGET = "bound the fraction of such slots, with {flags}"
    LONGER_FOR_OUTAGE = "dilute the slots in which the margin grows, with {flags}"
    PROTECT = "make it heed them, with {flags}"

    # Settings that do not fit together.
    RATE_UTILITY = 'set utility = "rate" to judge it so'
    PAST_END = 'set channel.past_end = "hold" or "repeat"'
    LARGER_MULTIPLIER_SET = "run again with {flags}"

    def text(self, settings: Mapping[str, Any] | None = None, **fields: str) -> str:
        """The remedy in words. `settings` are the dotted scenario keys that it changes."""
        return self.value.format(flags=as_flags(settings or {}), **fields)


def as_flags(settings: Mapping[str, Any]) -> str:
    """Dotted keys and their values as flags, quoted for a shell."""
    words: list[str] = []
    for key, value in settings.items():
        if key == "algorithm.slots":
            # An earlier --slots would win over --set.
            words += ["--slots", str(value)]
        else:
            words += ["--set", setting_text(key, value)]
    return shlex.join(words)


def default_method_settings(algorithm: Algorithm) -> dict[str, Any]:
    """The settings that switch to the default method, and leave no key of the present one."""
    defaults = Algorithm()
    changed = {
        key: value
        for key, value in algorithm.model_dump().items()
        if value != getattr(defaults, key, None)
    }
    leftovers = changed.keys() - {"method", *_SHARED_KEYS}
    if not leftovers:
        return {"algorithm.method": DEFAULT_METHOD}
    if leftovers == {"step"}:
        step = Augmented.default_step
        return {"algorithm.method": DEFAULT_METHOD, "algorithm.step": step}
    # --set cannot remove a key, so the whole table is replaced.
    shared = {key: changed[key] for key in _SHARED_KEYS if key in changed}
    return {"algorithm": {"method": DEFAULT_METHOD, **shared}}


def quarter_step(step: float) -> dict[str, float]:
    """The setting for a step of a quarter of this one, rounded for print."""
    return {"algorithm.step": float(f"{step / 4:.2g}")}
