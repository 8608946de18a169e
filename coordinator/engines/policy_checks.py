"""Checks of a user's policy before a run, so that it cannot mislead in silence.

The policy takes the scenario's first few slots, and then takes them again with a new instance in
each slot, restored from its saved memory. Both must give the same powers, and nothing outside
`memory` may have changed. A batched policy also takes them one link at a time.
"""

from collections.abc import Generator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from types import FrameType
from typing import Any, NamedTuple, cast

import numpy as np

from ...nodes.base.errors import InputError, no_exit
from ...nodes.base.fingerprints import outside_values
from ...nodes.base.notices import Notice
from ...nodes.base.numerics import AnyArray, Array
from ...nodes.link.policy_link import PolicyLink
from ...nodes.link.settings import LinkSettings
from ...nodes.policies import mistakes
from ...nodes.policies.base import Policy
from ...nodes.policies.batch import ObservationBatch
from ...nodes.policies.batched import BatchRunner
from ...nodes.policies.contents import state_hash
from ...nodes.policies.observation import Inbox, Observation
from ...nodes.policies.runner import Request
from ..radio.timeline import Timeline
from .simulation import Simulation

_SLOTS = 4
_MOST_LINES_WATCHED = 3000
# A model in single precision rounds differently in a batch of another size.
_TOLERANCE = 1e-3


class _RowByRow(BatchRunner):
    """Gives a batched policy each link as a batch of its own, as a link process does."""

    def run(
        self, request: Request, observations: ObservationBatch, inbox: Inbox | None, rows: AnyArray
    ) -> Array:
        run = super().run
        return np.concatenate([run(request, observations, inbox, row) for row in rows[:, None]])


class _Location(NamedTuple):
    """A link, from 0, a slot, and a line of the policy's code as "file:number"."""

    link: int
    slot: int
    line: str


class _StopWatching(BaseException):
    """Ends a watched call. It is no `Exception`, so that no handler of the policy's takes it."""


def _policy_of(simulation: Simulation) -> Policy:
    core = simulation.links.core
    assert isinstance(core, PolicyLink) and core.runner is not None
    return core.runner.policy


def _hashes(policy: Policy) -> dict[str, bytes]:
    """A hash of each of the policy's attributes, and of each global value that its code names."""
    values = {f"self.{name}": value for name, value in vars(policy).items()}
    values |= dict(outside_values(type(policy)))
    return {name: state_hash(value) for name, value in values.items()}


def _observation_in(frame: FrameType | None) -> Observation | None:
    while frame is not None:
        for value in frame.f_locals.values():
            if isinstance(value, Observation):
                return value
        frame = frame.f_back
    return None


def _location_of_change(simulation: Simulation, name: str) -> _Location:
    """Take one more slot, and watch for the line that changes the named value."""
    policy = _policy_of(simulation)
    before = _hashes(policy).get(name)
    locations = [_Location(0, simulation.slot, mistakes.line_of_definition(policy, "act"))]

    def on_line(frame: FrameType, event: str) -> None:
        if not mistakes.is_users_frame(policy, frame):
            return
        if _hashes(policy).get(name) != before:
            raise _StopWatching
        if len(locations) > _MOST_LINES_WATCHED:
            del locations[1:]
            raise _StopWatching
        observation = _observation_in(frame)
        if observation is not None:
            line = f"{frame.f_code.co_filename}:{frame.f_lineno}"
            locations.append(_Location(int(np.ravel(observation.index)[0]), observation.slot, line))

    try:
        mistakes.watch_lines(simulation.step, on_line)
    except _StopWatching:
        return locations[-1]
    return locations[0]


@contextmanager
def _containers_restored(policy_class: type) -> Generator[None]:
    """Undo what the check adds to the policy's global lists, dictionaries and sets.

    A user may record in one what the policy sees, and should find only the real run there.
    """
    containers: list[Any] = [
        value for _, value in outside_values(policy_class) if type(value) in (list, dict, set)
    ]
    copies = [copy(container) for container in containers]
    try:
        yield
    finally:
        for container, before in zip(containers, copies, strict=True):
            if isinstance(container, list):
                container[:] = before
            else:
                container.clear()
                container.update(before)


class _PolicyCheck:
    """Runs the first slots in each way. A slot's powers are in mW, `[trial, channel, link]`."""

    def __init__(self, timeline: Timeline, settings: LinkSettings) -> None:
        self._timeline = timeline
        self._settings = settings
        self._simulation = Simulation(timeline, settings)
        self.policy = _policy_of(self._simulation)

    def _powers(self, simulation: Simulation, slots: int) -> list[Array]:
        powers: list[Array] = []
        for _ in range(slots):
            simulation.step()
            powers.append(np.asarray(simulation.links.power))
        return powers

    def _powers_with_restarts(self) -> list[Array]:
        powers: list[Array] = []
        saved = None
        for _ in range(_SLOTS):
            simulation = Simulation(self._timeline, self._settings, saved=saved)
            powers += self._powers(simulation, 1)
            saved = simulation.checkpoint()
        return powers

    def _powers_row_by_row(self) -> list[Array]:
        simulation = Simulation(self._timeline, self._settings)
        core = cast(PolicyLink, simulation.links.core)
        core.runner = _RowByRow(_policy_of(simulation), self._settings.transmitters)
        return self._powers(simulation, _SLOTS)

    def _first_difference(self, first: list[Array], second: list[Array]) -> tuple[int, int] | None:
        """The link and the slot of the first step that differs."""
        tolerance = _TOLERANCE * np.max(first)
        differs = ~np.isclose(first, second, rtol=0.0, atol=tolerance).all(axis=(1, 2))
        if not differs.any():
            return None
        slot, link = np.argwhere(differs)[0].tolist()
        return link, slot

    def _mistake(self, link: int, slot: int, cause: str) -> InputError:
        line = mistakes.line_of_definition(self.policy, "act")
        return mistakes.mistake(self.policy, link, slot, line, cause)

    def run(self) -> list[Notice]:
        # The first slot may load a model or fill a cache.
        powers = self._powers(self._simulation, 1)
        before = _hashes(self.policy)
        powers += self._powers(self._simulation, _SLOTS - 1)
        changed = [name for name, now in _hashes(self.policy).items() if before.get(name) != now]
        difference = self._first_difference(powers, self._powers_with_restarts())
        if changed:
            return [self._outside_memory(changed[0], affects_powers=difference is not None)]
        if difference is not None:
            cause = (
                "it gave two results for one input, so its runs cannot be repeated or resumed "
                "exactly. Draw random numbers from obs.rng, and keep all memory in `memory`"
            )
            return [Notice("unrepeatable_code", str(self._mistake(*difference, cause)))]
        if self.policy.batched:
            difference = self._first_difference(powers, self._powers_row_by_row())
        if difference is not None:
            cause = (
                "it is not local, since the link's power depends on the other rows of its batch. "
                "Reduce over the later axes only, as in inbox.values.mean(axis=1)"
            )
            raise self._mistake(*difference, cause)
        return []

    def _outside_memory(self, name: str, affects_powers: bool) -> Notice:
        """An error, unless the value is shared and seems to be only a record."""
        location = _location_of_change(self._simulation, name)
        cause = f"it keeps memory outside `memory`, in {name}. {mistakes.OUTSIDE_MEMORY_ADVICE}"
        error = mistakes.mistake(self.policy, location.link, location.slot, location.line, cause)
        if affects_powers or name.startswith("self."):
            raise error
        return Notice("unrepeatable_code", str(error))


@no_exit()
@np.errstate(all="ignore")
def check_policy_on(timeline: Timeline, settings: LinkSettings) -> list[Notice]:
    """Raises InputError for a mistake, and warns of a policy whose runs may not repeat."""
    check = _PolicyCheck(timeline, replace(settings.as_of(0), seeds=settings.seeds[:1]))
    with _containers_restored(type(check.policy)):
        return check.run()
