"""What a command prints when no powers can meet the constraints of its scenario."""

import sys
from collections.abc import Generator
from contextlib import contextmanager

from ....coordinator.scenario.model import Scenario
from ....nodes.base.errors import InfeasibleError
from ...present.text import counted
from ..display import Messages
from ..options import command_line, print_json
from .next_command import remedy_flags
from .screen import Answer, Mark, print_answer


@contextmanager
def answering_infeasible(
    scenario: Scenario,
    as_json: bool,
    details: bool,
    next_command: list[str],
    messages: Messages | None = None,
) -> Generator[None]:
    """Print an `InfeasibleError` as an answer or as JSON, and exit with its status.

    `next_command` is the one to try, unless the error names a remedy.
    """
    try:
        yield
    except InfeasibleError as error:
        if as_json:
            print_json(error.details | {"error": str(error)})
            raise
        flags = remedy_flags([str(error)])
        # `resume` takes no settings.
        if flags and "resume" not in command_line()[:2]:
            next_command = [*command_line(), *flags]
        answer = Answer(
            Mark.FAILED,
            "infeasible",
            subject=f"{scenario.name}, {counted(scenario.size, 'link')}",
            facts={"Constraints": "no powers can meet them all, so there is no optimum"},
            next_command=next_command,
            read=scenario.read.line,
            error=str(error),
            warnings=scenario.notes,
        )
        print_answer(answer, details, messages)
        sys.exit(error.exit_status)
