"""Warnings: a sentence for people, and a code for programs. A code never changes its meaning."""

from typing import Literal, NamedTuple, TypeAlias

Code: TypeAlias = Literal[
    # What was read.
    "code_page",
    "scale_suspect",
    "rounded_to_zero",
    "axis_assumed",
    "series_ended",
    "degrees_suspect",
    "model_range",
    # The scenario.
    "infeasible",
    "feasibility_unknown",
    "no_slater_point",
    "ignored_setting",
    "limit_ignored",
    "utility_ignored",
    "compact_sets_stale",
    "global_knowledge",
    "unrepeatable_code",
    "code_changed",
    "protection_not_promised",
    "margin_infeasible",
    # The result.
    "not_settled",
    "sinr_far",
    "limits_broken",
    "radio_off",
    "silent_links",
    "lasting_faults",
    "slack_relaxation",
    "no_optimum",
    "best_known",
    "below_optimum",
    "no_links",
    "missed_rounds",
    "diverged",
    "earlier_release",
]


class Notice(NamedTuple):
    """A warning. `text` may be reworded in a later release; `code` is stable."""

    code: Code
    text: str

    def __str__(self) -> str:
        return self.text


def notices_json(notices: list[Notice]) -> dict[str, list[str]]:
    """The two lists, of one length, that every JSON output holds."""
    return {"warnings": [notice.text for notice in notices], "warning_codes": [notice.code for notice in notices]}
