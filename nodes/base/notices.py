"""Warnings: a sentence for people, and a code for programs. A code never changes its meaning."""

from typing import Literal, NamedTuple, TypeAlias

Code: TypeAlias = Literal[
    # What was read.
    "code_page",
    "scale_suspect",
    "rounded_to_zero",
    "summary_suspect",
    "axis_assumed",
    "series_ended",
    "degrees_suspect",
    "model_range",
    # The scenario.
    "infeasible",
    "feasibility_unknown",
    "no_slater_point",
    "no_path",
    "incoming_gains",
    "power_clipped",
    "ignored_setting",
    "limit_ignored",
    "utility_ignored",
    "compact_sets_stale",
    "global_knowledge",
    "unrepeatable_code",
    "unchecked_code",
    "code_changed",
    "code_differs",
    "name_shared",
    "plugin_ignored",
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
    "outage_missed",
    "mean_rate_missed",
    "links_starved",
    "no_links",
    "missed_rounds",
    "diverged",
    "earlier_release",
    "shared_draws",
]


class Notice(NamedTuple):
    """A warning about a result.

    Attributes:
        code: A word for programs, which keeps its meaning from release to release.
        text: A sentence for people, which may be reworded.

    Example:
        >>> sinrlab.run("paper", engine="inline", slots=5).warnings[0].code
        'not_settled'
    """

    code: Code
    text: str

    def __str__(self) -> str:
        return self.text


def notices_json(notices: list[Notice]) -> dict[str, list[str]]:
    """The warnings as every JSON output holds them: a list of texts, and one of their codes."""
    return {
        "warnings": [notice.text for notice in notices],
        "warning_codes": [notice.code for notice in notices],
    }


class SinrlabWarning(UserWarning):
    """The category of sinrlab's Python warnings. A function gives one for each `Notice`.

    Attributes:
        code: The notice's stable code.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always", sinrlab.SinrlabWarning)
        ...     run = sinrlab.run("paper", engine="inline", slots=5)
        >>> caught[0].message.code
        'not_settled'
    """

    def __init__(self, text: str, code: str = "") -> None:
        super().__init__(text)
        self.code = code
