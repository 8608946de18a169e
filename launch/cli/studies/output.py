"""Prints the outcome of a new or resumed study, as JSON or as text.

The imports are inside the functions, so that `--help` does not wait for NumPy.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import options
from ..display import Messages, progress_bar

if TYPE_CHECKING:
    from ...sweeps.breaking import BreakingPoint
    from ...sweeps.compare.comparison import Comparison
    from ...sweeps.results import Sweep


def _study_json(result: "Sweep | Comparison", trials: int) -> dict[str, Any]:
    from ....nodes.base.notices import notices_json
    from ....nodes.base.numerics import finite

    summary = [
        row | {"mean": finite(row["mean"])} if row["mean"] else row for row in result.summary
    ]
    content = {"folder": str(result.folder), "trials": trials, "summary": summary}
    return content | notices_json(result.warnings)


def _outcome_json(outcome: "Sweep | BreakingPoint | Comparison") -> dict[str, Any]:
    from ...sweeps.compare.comparison import Comparison
    from ...sweeps.results import Sweep

    if isinstance(outcome, Sweep):
        return _study_json(outcome, outcome.survey.tally.counts["trials"])
    if isinstance(outcome, Comparison):
        content = _study_json(outcome, len(outcome.rows))
        return content | {"methods": outcome.methods, "page": str(outcome.page)}
    return outcome.summary


def print_outcome(
    outcome: "Sweep | BreakingPoint | Comparison",
    name: str,
    as_json: bool,
    details: bool,
    messages: Messages | None = None,
) -> None:
    """`name` is that of the scenario."""
    from ..answers.screen import print_answer
    from ..answers.studies import study_answer

    if as_json:
        options.print_json({"status": "finished", **_outcome_json(outcome)})
        return
    answer = study_answer(outcome, name)
    if details and answer.next_command[1] == "details":
        answer.next_command = []  # It would only print the same again.
    print_answer(answer, details, messages)


def resume_sweep(folder: Path, as_json: bool, details: bool) -> None:
    """Do `sinrlab resume` for the folder of a sweep, a comparison or a search."""
    from ...sweeps import stored

    with progress_bar() as bar:
        outcome = stored.finish_study(folder, bar)
    print_outcome(outcome, folder.absolute().name, as_json, details)
