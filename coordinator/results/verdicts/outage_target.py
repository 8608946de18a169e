"""The warning for a run that missed its target of outage, `algorithm.protect_outage`.

Under that setting each protected receiver widens its own margin after a violation. So a short run
can miss the target merely because of the violations during which the margin grew.
"""

import math

from ....nodes.base.notices import Notice
from ...scenario.checks.protection import obstacles_to_outage_target
from ...scenario.checks.remedies import Remedy
from ...scenario.model import Scenario
from ...scenario.parsing.size_limits import MOST_SLOTS
from ..metrics.run_metrics import ReceiverOutage
from ..schema import OnAir

# A margin grows by 0.6 dB with each violation, up to 30 dB, which takes this many violations.
_MOST_VIOLATIONS_WHILE_GROWING = 50
# A receiver steers to 70% of the target, which leaves 30% to absorb the slots of that growth.
_SPARE_FRACTION = 0.3


def outage_notices(scenario: Scenario, on_air: OnAir, slots: int) -> list[Notice]:
    """The warning for a run of `slots` slots that missed its target, if it did."""
    target = scenario.spec.algorithm.protect_outage
    if target is None or not on_air.receivers:
        return []
    worst = max(on_air.receivers, key=lambda receiver: receiver.figure(ReceiverOutage.key))
    outage: float = worst.figure(ReceiverOutage.key)
    if outage <= target:
        return []
    text = f"the outage at {worst.owner} was {outage:.2%}, against a target of {100 * target:g}%"
    surplus_violations = (outage - (1 - _SPARE_FRACTION) * target) * slots
    obstacles = obstacles_to_outage_target(scenario.spec, scenario.timeline)
    if obstacles:
        advice = f"{obstacles[0]}, and no setting makes up for that"
    elif surplus_violations > _MOST_VIOLATIONS_WHILE_GROWING:
        advice = "a margin of up to 30 dB has not kept it, and no setting is known to help"
    else:
        # The margin may still be growing, so allow for all the violations that its growth can take.
        needed = max(_MOST_VIOLATIONS_WHILE_GROWING / (_SPARE_FRACTION * target), 4 * slots)
        longer = min(MOST_SLOTS, 1000 * math.ceil(needed / 1000))
        advice = Remedy.LONGER_FOR_OUTAGE.text({"algorithm.slots": longer})
    return [Notice("outage_missed", f"{text}; {advice}")]


def trial_outage_notices(scenario: Scenario, outage: float | None) -> list[Notice]:
    """The warning for a trial of a sweep. It holds no figure, so many trials give only one."""
    algorithm = scenario.spec.algorithm
    target = algorithm.protect_outage
    if target is None or outage is None or outage <= target:
        return []
    text = (
        f"the outage target of {100 * target:g}% was missed under the method {algorithm.method!r}; "
        "the column outage of trials.csv shows where, and by how much"
    )
    return [Notice("outage_missed", text)]
