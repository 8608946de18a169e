"""A run folder opened for reading, whichever release wrote it."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ...nodes.base.errors import InputError
from ...nodes.base.notices import Code, Notice, notices_json
from ..log.folder import RunFolder
from ..log.trace import Trace
from ..scenario.model import Scenario
from .metrics.allocation import POINTS, Evaluator
from .metrics.totals import Totals
from .schema import RunOutcome, Summary
from .summary import outcome_of, summarise

# Format 1 had no codes. Its other warnings were about the result, and are made anew.
_CODES_OF_FORMAT_1: dict[str, Code] = {
    "is not UTF-8": "code_page",
    "is channel.scale": "scale_suspect",
    ": infeasible": "infeasible",
    "feasibility is unknown": "feasibility_unknown",
}


def _agrees(then: Any, now: Any) -> bool:
    """Whether all that a stored value holds is still true."""
    kinds: set[Any] = {type(then), type(now)}
    if kinds == {dict}:
        return all(_agrees(item, now.get(key)) for key, item in then.items())
    if kinds == {list}:
        return len(then) == len(now) and all(map(_agrees, then, now))
    return abs(then - now) <= 1e-6 * (1 + abs(then)) if kinds == {float} else then == now


def first_notices(folder: RunFolder, summary: dict[str, Any] | None) -> list[Notice]:
    """The warnings that were known before the run's first slot, and that hold for good."""
    if folder.about["format"] > 1:
        return [Notice(*said) for said in folder.about["warnings"]]
    texts: list[str] = (summary or {}).get("warnings", [])
    return [
        Notice(code, text)
        for text in texts
        for words, code in _CODES_OF_FORMAT_1.items()
        if words in text
    ]


class StoredRun:
    """As it was when opened. The run may be finished, cut short or still going."""

    def __init__(self, path: Path) -> None:
        self.folder = RunFolder(path)
        # In this order, a summary never describes more slots than the trace holds.
        self._written = self.folder.summary()
        self.trace = Trace(self.folder.trace_path)

    @cached_property
    def scenario(self) -> Scenario:
        return self.folder.scenario(for_reading=True)

    @cached_property
    def totals(self) -> Totals:
        return Totals.of(self.trace, Evaluator.of(self.scenario))

    @cached_property
    def summary(self) -> Summary:
        """`summary.json`; without one that fits the trace, the same from the trace, with status "unfinished"."""
        written = self._written
        if written is None or written.get("slots") != max(self.trace.count - 1, 0):
            return self.measured(
                outcome_of(self.folder, self.scenario, "unfinished", notices=self.first_notices),
                solve=False,
            )
        try:
            if written["format"] == 1:
                return self._of_format_1(written)
            summary = Summary.model_validate(written)
        except (ValidationError, KeyError, TypeError):
            raise InputError(f"{self.folder.path / 'summary.json'}: this file is damaged") from None
        # Only release 0.2.0 stored a series and no `mean_rate`.
        if "mean_rate" not in written and (self.folder.path / "series.npy").exists():
            return self._with_each_sample_once(summary)
        return summary

    @property
    def first_notices(self) -> list[Notice]:
        return first_notices(self.folder, self._written)

    def measured(self, conduct: RunOutcome, solve: bool) -> Summary:
        return summarise(conduct, self.scenario, self.trace, self.totals, solve)

    def _with_each_sample_once(self, stored: Summary) -> Summary:
        """Release 0.2.0 counted one sample of a recorded series too many under `on_air`."""
        with np.errstate(all="ignore"):
            now = self.measured(stored, solve=False)
        text = (
            "the release that wrote summary.json counted one sample of the series too many under "
            "on_air; these figures are measured anew"
        )
        notices = notices_json([*stored.notices, Notice("earlier_release", text)])
        return stored.model_copy(
            update={"on_air": now.on_air, "mean_rate": now.mean_rate} | notices
        )

    def _of_format_1(self, written: dict[str, Any]) -> Summary:
        """Measured again from the trace, since that format's release got some figures wrong."""
        kept = self.first_notices
        summary = self.measured(
            RunOutcome.model_validate(written | notices_json(kept)), written["tracking"] is not None
        )
        now = summary.to_json()
        if not (
            wrong := [
                key for key in (*POINTS, "settled", "on_air") if not _agrees(written[key], now[key])
            ]
        ):
            return summary
        text = f"the release that wrote summary.json got figures wrong under {', '.join(wrong)}; these are measured anew"
        return summary.model_copy(
            update=notices_json([*summary.notices, Notice("earlier_release", text)])
        )
