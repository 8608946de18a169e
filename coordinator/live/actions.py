"""What the owner of a run can ask of its coordinator, and the answer.

Links and faults count from 1. `at` is the first slot of an action, by default the earliest.
"""

from functools import cache
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from ...nodes.base.errors import InputError
from ...nodes.base.notices import Notice
from ..scenario.parsing.size_limits import MOST_SLOTS
from ..scenario.schema import Numbers, Section, Slot

_Count: TypeAlias = Annotated[int, Field(ge=1, le=MOST_SLOTS)]


class Inject(Section):
    """Adds faults, for a `duration` in slots or to the end."""

    action: Literal["inject"]
    faults: Annotated[list[str | dict[str, Any]], Field(min_length=1, max_length=100)]
    at: Slot | None = None
    duration: _Count | None = None


class Lift(Section):
    """Clears faults: with no numbers, all that are in force."""

    action: Literal["lift"]
    faults: Numbers | None = None


class Switch(Section):
    """Makes links inactive or active."""

    action: Literal["off", "on"]
    links: Numbers
    at: Slot | None = None


class KillLinks(Section):
    """Kills the processes of links."""

    action: Literal["kill"]
    links: Numbers


class Step(Section):
    """Runs some slots, and then pauses."""

    action: Literal["step"]
    slots: _Count = 1


class Pace(Section):
    """Makes each slot take at least so many seconds."""

    action: Literal["pace"]
    seconds: Annotated[float, Field(ge=0, le=3600)]


class Order(Section):
    """An action with no arguments."""

    action: Literal["status", "pause", "play", "stop"]


Action: TypeAlias = Inject | Lift | Switch | KillLinks | Step | Pace | Order


@cache
def _adapter() -> TypeAdapter[Action]:
    return TypeAdapter(Annotated[Action, Field(discriminator="action")])


def action_of(request: object) -> Action:
    """The checked action in a request's JSON."""
    try:
        return _adapter().validate_python(request)
    except ValidationError as error:
        first = error.errors()[0]
        # The location starts with the action's name, unless that is what is wrong.
        key = first["loc"][1] if len(first["loc"]) > 1 else "action"
        message = first["msg"]
        raise InputError(f"{key}: {message[0].lower()}{message[1:]}") from None


class Reply(BaseModel):
    """A coordinator's answer to an action.

    Attributes:
        text: What was done, as a sentence.
        slot: The first slot that the action holds in. After `pause` or `step`, the slot at which
            the run stands.
        now: The last slot that the coordinator had seen when it answered.
        faults: The numbers, from 1, of the faults that were added or lifted.
        paused: Whether the run stands still.
        pauses_at: The slot at which it is to stand still, if any.
        pace: The least seconds that a slot takes; 0 at full speed.
        warnings: Any that the action has brought about, such as that protection can no longer be
            promised.

    Example:
        >>> with sinrlab.start("application-2", paused=True) as live:
        ...     reply = live.inject("drop:price:probability=0.3")
        >>> reply.slot, reply.faults
        (2, [1])
    """

    model_config = ConfigDict(defer_build=True)

    text: str
    slot: int
    now: int = 0
    faults: list[int] = []
    paused: bool = False
    pauses_at: int | None = None
    pace: float = 0.0
    warnings: list[Notice] = []

    def __repr__(self) -> str:
        return f"<Reply: {self.text}>"

    def __str__(self) -> str:
        return self.text
