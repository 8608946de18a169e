"""The command to try after a run.

A run's folder holds its whole scenario, with every `--set`, `--fault` and live action. So the
folder and the flags of a remedy make a complete command, however long the first one was.
"""

import re
import shlex
from collections.abc import Iterable

from ....coordinator.results.schema import Summary
from ....coordinator.scenario.checks.remedies import Remedy
from ....coordinator.scenario.model import Scenario
from ....coordinator.scenario.store import example_names
from ....nodes.rules.catalogue import DEFAULT_METHOD
from .screen import short_path

# A series of `--set VALUE` and `--slots N`, without the punctuation that follows it in a sentence.
_FLAGS = r"(?:--set (?:'[^']*'|[^\s;,)]*[^\s;,).]) ?|--slots \d+ ?)+"


def remedy_flags(texts: Iterable[str]) -> list[str]:
    """The flags of the first remedy in these warnings or errors. It is empty if they have none.

    A stored run keeps only the texts, so the flags are read back by each remedy's wording.
    """
    for text in texts:
        for remedy in Remedy:
            if "{flags}" not in remedy.value:
                continue
            # A remedy's value is a template. Its {flags} are captured, and other fields match all.
            pattern = re.escape(remedy.value).replace(r"\{flags\}", f"(?P<flags>{_FLAGS})")
            match = re.search(re.sub(r"\\\{\w+\\\}", ".+", pattern), text)
            if match:
                return shlex.split(match["flags"])
    return []


def _for_stored_scenario(flags: list[str]) -> list[str]:
    """A stored scenario spells out every key of its method, and only `--method` drops those."""
    words: list[str] = []
    for flag, value in zip(flags[::2], flags[1::2], strict=True):
        if value.startswith("algorithm.method="):
            words += ["--method", value.partition("=")[2]]
        elif value.startswith("algorithm="):
            words += ["--method", DEFAULT_METHOD]
        else:
            words += [flag, value]
    return words


def after_run(scenario: Scenario, summary: Summary, optimum: bool | None) -> list[str]:
    """The command that follows the run's first remedy, or else draws the run.

    `optimum` is the flag of that name, which the folder does not keep.
    """
    folder = short_path(summary.folder)
    as_scenario = f"./{folder}/scenario.toml" if folder in example_names() else folder
    optimum_flag = {True: ["--optimum"], False: ["--no-optimum"], None: []}[optimum]
    if summary.status in ("interrupted", "unfinished"):
        return ["sinrlab", "resume", folder, *optimum_flag]

    # If the method ignores a violated constraint, no remedy for its convergence helps.
    notices = sorted(summary.notices, key=lambda notice: notice.code != "limits_broken")
    flags = remedy_flags([summary.error or "", *(notice.text for notice in notices)])
    flag_names = flags[::2]
    if flag_names == ["--slots"]:
        return ["sinrlab", "resume", folder, *flags, *optimum_flag]
    again = ["sinrlab", "run", as_scenario]
    if summary.engine == "inline":
        again += ["--engine", "inline"]
    if "infeasible" in summary.warning_codes:
        return ["sinrlab", "check", as_scenario]
    if flags:
        return [*again, *_for_stored_scenario(flags), *optimum_flag]
    if summary.status == "failed":
        return ["sinrlab", "resume", folder, *optimum_flag]
    if any(Remedy.JUDGE_AVERAGES.text() in text for text in summary.warnings):
        return [*again, "--optimum"]
    misses_optimum = {"below_optimum", "sinr_far"} & set(summary.warning_codes)
    # `solve` takes the network of slot 0, which is another after a change or a crash.
    has_changed = scenario.timeline.ever_changes or (
        summary.tracking is not None and len(summary.tracking.periods) > 1
    )
    if misses_optimum and summary.reference and not has_changed:
        return ["sinrlab", "solve", as_scenario, "--objective", summary.reference.objective]
    return ["sinrlab", "report", folder]
