"""The order in which warnings are printed, since the last ones may be left out."""

from collections.abc import Iterable

from ....nodes.base.notices import Code, Notice

# The numbers may not be of the network, the code or the problem that the user had in mind.
_DOUBTS: tuple[Code, ...] = (
    "scale_suspect",
    "summary_suspect",
    "degrees_suspect",
    "rounded_to_zero",
    "axis_assumed",
    "code_changed",
    "code_differs",
    "shared_draws",
    "earlier_release",
    "infeasible",
    "diverged",
    "slack_relaxation",
    "protection_not_promised",
    "outage_missed",
    "series_ended",
    "model_range",
    "missed_rounds",
    "power_clipped",
)
# The verdict says most of this already.
_IN_THE_VERDICT: tuple[Code, ...] = (
    "limits_broken",
    "mean_rate_missed",
    "below_optimum",
    "sinr_far",
    "best_known",
)
_REMARKS: tuple[Code, ...] = ("ignored_setting", "incoming_gains", "silent_links")


def casts_doubt(notice: Notice) -> bool:
    """Whether the warning makes a printed number doubtful."""
    return notice.code in _DOUBTS


def _rank(notice: Notice) -> int:
    if casts_doubt(notice):
        return _DOUBTS.index(notice.code)
    if notice.code in _IN_THE_VERDICT:
        return len(_DOUBTS) + 1
    if notice.code in _REMARKS:
        return len(_DOUBTS) + 2
    return len(_DOUBTS)


def by_importance(notices: Iterable[Notice]) -> list[Notice]:
    return sorted(notices, key=_rank)
