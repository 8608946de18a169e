"""Whether one allocation is optimal and feasible, as a `PointVerdict` and as a sentence."""

from ..metrics.allocation import GAP_TOLERANCE_DB, LIMIT_TOLERANCE_DB, SINR_TOLERANCE_DB
from ..metrics.point_metrics import Excess, Gap, SinrDistance
from ..parts.references import bound_text
from ..schema import PointSummary, PointVerdict, Reference

POINT_NAMES = {"last": "last iterate", "mean": "running average", "weighted": "weighted average"}


def judge_point(point: PointSummary, reference: Reference | None) -> PointVerdict:
    """Which tolerances the point meets. Without a reference, only its constraints are judged."""
    feasible = not point.limits_broken
    if reference is None:
        return PointVerdict(utility=None, limits=feasible, sinr=None)
    # A figure of None is infinite.
    gap: float | None = point.figure(Gap.key)
    sinr_error: float | None = point.figure(SinrDistance.key)
    optimal = gap is not None and abs(gap) <= GAP_TOLERANCE_DB
    # Where there are local optima, feasible powers can beat the best known, and by a hair even a
    # certified optimum.
    if reference.bound is not None and feasible and gap is not None and gap < 0:
        optimal = True
    sinrs_agree = sinr_error is not None and abs(sinr_error) <= SINR_TOLERANCE_DB
    return PointVerdict(utility=optimal, limits=feasible, sinr=sinrs_agree)


def rank(verdict: PointVerdict) -> int:
    """2 if everything holds, 1 if the point is feasible and may be optimal, and otherwise 0."""
    if not verdict.limits or verdict.utility is False:
        return 0
    return 2 if verdict.utility and verdict.sinr else 1


def db_text(value: float | None) -> str:
    """The size of a figure in dB, such as "1.25 dB". None is infinite."""
    if value is None:
        return "infinitely many dB"
    decimals = 4 if abs(value) < 0.1 else 2
    return f"{abs(value):.{decimals}f} dB"


def point_sentence(name: str, point: PointSummary, reference: Reference | None, aim: str) -> str:
    """How far the point is from the reference and from the constraints.

    `name` is a key of `POINT_NAMES`, and `aim` is the reference in words, such as "optimal
    utility".
    """
    subject = f"The {POINT_NAMES[name]}"
    constraints = _constraints_clause(point)
    if reference is None:
        return f"{subject} {constraints}; its distance from the optimum is not known."
    gap = point.figure(Gap.key)
    if gap is None:
        return f"{subject} {constraints}, and with a radio off no gain in SINR gives it the {aim}."
    proved = bound_text(reference)
    if proved:
        return f"{subject} is {db_text(gap)} {_side(gap)} the {aim} and {constraints}; {proved}."
    sinr_error = db_text(point.figure(SinrDistance.key))
    return (
        f"{subject} is {db_text(gap)} from the {aim}, with a largest SINR error of {sinr_error}, "
        f"and {constraints}."
    )


def _constraints_clause(point: PointSummary) -> str:
    if not point.limits_broken:
        return f"meets all constraints to within {LIMIT_TOLERANCE_DB} dB"
    clause = f"violates {len(point.limits_broken)} constraint(s)"
    worst_db = point.figure(Excess.key)
    if worst_db is not None:
        clause += f" by up to {db_text(worst_db)}"
    return clause


def _side(gap_db: float) -> str:
    if abs(gap_db) <= GAP_TOLERANCE_DB:
        return "from"
    return "short of" if gap_db > 0 else "beyond"
