"""A run folder opened for reading, whichever release wrote it."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Code, Notice, notices_json
from ...log.folder import RunFolder
from ...log.trace import Trace
from ...scenario.model import Scenario
from ..metrics.allocation import POINTS
from ..metrics.evaluator import Evaluator
from ..metrics.totals import Totals
from ..schema import RunOutcome, Summary
from .outcome import outcome_of
from .summary import summarise

# Format 1 stored warnings without codes, so they are recognised by their words. Its other warnings
# were about the result, and are made anew.
_CODES_OF_FORMAT_1: dict[str, Code] = {
    "is not UTF-8": "code_page",
    "is channel.scale": "scale_suspect",
    ": infeasible": "infeasible",
    "feasibility is unknown": "feasibility_unknown",
}
_FLOAT_TOLERANCE = 1e-6


def _agrees(stored: Any, measured: Any) -> bool:
    """Whether two JSON values agree. The measured one may have keys that the stored one lacks."""
    types: set[Any] = {type(stored), type(measured)}
    if types == {dict}:
        return all(_agrees(item, measured.get(key)) for key, item in stored.items())
    if types == {list}:
        return len(stored) == len(measured) and all(map(_agrees, stored, measured))
    if types == {float}:
        return abs(stored - measured) <= _FLOAT_TOLERANCE * (1 + abs(stored))
    return stored == measured


def first_notices(folder: RunFolder, summary: dict[str, Any] | None) -> list[Notice]:
    """The warnings that were known before the run's first slot, which no later slot can change."""
    if folder.about["format"] > 1:
        return [Notice(code, text) for code, text in folder.about["warnings"]]
    texts: list[str] = (summary or {}).get("warnings", [])
    return [
        Notice(code, text)
        for text in texts
        for words, code in _CODES_OF_FORMAT_1.items()
        if words in text
    ]


def _with_correction_notice(summary: Summary, text: str) -> Summary:
    """The summary with a warning that it corrects what an earlier release stored."""
    notices = [*summary.notices, Notice("earlier_release", text)]
    return summary.model_copy(update=notices_json(notices))


class StoredRun:
    """A run as it was when its folder was opened. It may be finished, cut short or still going."""

    def __init__(self, path: Path) -> None:
        self.folder = RunFolder(path)
        # Read in this order, a summary never describes more slots than the trace holds.
        self._summary_json = self.folder.summary()
        self.trace = Trace(self.folder.trace_path)

    @cached_property
    def scenario(self) -> Scenario:
        return self.folder.scenario(for_reading=True)

    @cached_property
    def totals(self) -> Totals:
        return Totals.of(self.trace, Evaluator.of(self.scenario))

    @cached_property
    def summary(self) -> Summary:
        """What `summary.json` holds, with the known errors of earlier releases corrected.

        If that file is missing or does not fit the trace, the summary is measured from the trace
        and has the status "unfinished".
        """
        stored = self._summary_json
        last_slot = max(self.trace.count - 1, 0)
        if stored is None or stored.get("slots") != last_slot:
            outcome = outcome_of(
                self.folder, self.scenario, "unfinished", notices=self.first_notices
            )
            return self.measured(outcome, solve=False)
        try:
            if stored["format"] == 1:
                return self._from_format_1(stored)
            summary = Summary.model_validate(stored)
        except (ValidationError, KeyError, TypeError):
            raise InputError(f"{self.folder.path / 'summary.json'}: this file is damaged") from None
        # Only release 0.2.0 stored a series and no `mean_rate`.
        if "mean_rate" not in stored and (self.folder.path / "series.npy").exists():
            return self._with_each_sample_once(summary)
        return summary

    @property
    def first_notices(self) -> list[Notice]:
        return first_notices(self.folder, self._summary_json)

    def measured(self, outcome: RunOutcome, solve: bool) -> Summary:
        """A summary with this outcome, and with figures measured anew from the trace."""
        return summarise(outcome, self.scenario, self.trace, self.totals, solve)

    def _with_each_sample_once(self, stored: Summary) -> Summary:
        """Correct release 0.2.0, which counted one sample too many of a recorded series."""
        with np.errstate(all="ignore"):
            measured = self.measured(stored, solve=False)
        corrected = {"on_air": measured.on_air, "mean_rate": measured.mean_rate}
        return _with_correction_notice(
            stored.model_copy(update=corrected),
            "the release that wrote summary.json counted one sample of the series too many under "
            "on_air; these figures are measured anew",
        )

    def _from_format_1(self, stored: dict[str, Any]) -> Summary:
        """Measure the summary anew, since the release that wrote format 1 got figures wrong."""
        outcome = RunOutcome.model_validate(stored | notices_json(self.first_notices))
        summary = self.measured(outcome, solve=stored["tracking"] is not None)
        measured = summary.to_json()
        compared = (*POINTS, "settled", "on_air")
        wrong = [key for key in compared if not _agrees(stored[key], measured[key])]
        if not wrong:
            return summary
        return _with_correction_notice(
            summary,
            f"the release that wrote summary.json got figures wrong under {', '.join(wrong)}; "
            "these are measured anew",
        )
