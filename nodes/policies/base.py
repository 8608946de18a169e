"""The base of a policy, and the limits on what one may declare."""

from collections.abc import Callable
from numbers import Number
from typing import Any, TypeAlias

from ..base.errors import InputError
from .observation import Inbox, Observation

PolicyMemory: TypeAlias = dict[str, Any]

MOST_MESSAGE_SIZE = 256
MOST_ROUNDS = 16
MOST_MEMORY_BYTES = 2**20
"""The most that one link may remember."""
_IS_RUNNING = "_sinrlab_is_running"


class MemoryOutside(Exception):
    """A running policy has changed one of its attributes. The argument is the name."""


class Policy:
    """A method in plain Python, for one link. It may use `if`, NumPy, PyTorch or an ONNX session.

    In each slot the link transmits and measures its SINR. It then calls `send` once for each
    round, and `act` after the last. Each gets an `Observation` of the link's own state.

    One instance serves many links, and a restarted link gets a new one. So all that a link
    remembers must be in `memory`. Attributes are for what never changes, such as a trained model.
    The fields of a dataclass become keys of `[algorithm]`.

    Attributes:
        message_size: The signed numbers in one message, at most 256. With 0 it sends none.
        rounds: The messages that it sends in a slot, at most 16.
        needs_incoming_gains: Whether it reads `obs.gains_in`. The result then says so.
        batched: Whether its methods take many links at once, as arrays with one row for each. It
            must treat each row by itself. Sweeps are then much quicker.
        needs_continuous_powers: Whether it is refused for links that have `power_levels`.
        exploring_slots: For how long it tries powers on purpose, at the start and after a change.
            `until_settled` does not stop a run before that.
        maximises_rate: Whether it seeks the weighted sum rate, whatever the links' utility.
        needs_cells: Whether it is refused for a network that has no stations.
        most_channels: It is refused for a network with more. None for any number.
        message_per_channel: Whether a message has `message_size` numbers for each channel.
        silent_unless_told: Whether the link sends nothing in a slot for which `act` has chosen no
            power, such as its first, or one after it slept. Otherwise it keeps its power.
        objective: The optimum that it seeks and is judged against, such as "utility", if any.
        defends: The keys of the constraints that it keeps, besides those on its own power.

    Example:
        >>> class TakeTurns(sinrlab.Policy):
        ...     message_size = 1
        ...     def start(self, obs):
        ...         return {"waited": 0.0}
        ...     def send(self, obs, memory, inbox):
        ...         memory["bid"] = memory["waited"] + obs.rng.random()
        ...         return [memory["bid"]]
        ...     def act(self, obs, memory, inbox):
        ...         wins = memory["bid"] > inbox.values.max()
        ...         memory["waited"] = 0.0 if wins else memory["waited"] + 1
        ...         return obs.p_max if wins else 0.0
        >>> run = sinrlab.run("paper", method=TakeTurns, slots=20)
        >>> int((run.last.power_mw > 1e-9).sum())
        1
    """

    message_size: int = 0
    rounds: int = 1
    needs_incoming_gains: bool = False
    batched: bool = False
    needs_continuous_powers: bool = False
    exploring_slots: int = 0
    maximises_rate: bool = False
    needs_cells: bool = False
    most_channels: int | None = None
    message_per_channel: bool = False
    silent_unless_told: bool = False
    objective: str | None = None
    defends: tuple[str, ...] = ()

    def start(self, obs: Observation) -> PolicyMemory:
        """The link's first memory: numbers, NumPy arrays and lists of them, up to 1 MB in all.

        It is called in the link's first slot, before `send` and `act`.
        """
        return {}

    def send(self, obs: Observation, memory: PolicyMemory, inbox: Inbox | None) -> Any:
        """This round's message, `[message_size]`. `inbox` is of the round before, or None."""
        raise NotImplementedError

    def act(self, obs: Observation, memory: PolicyMemory, inbox: Inbox) -> Any:
        """The next slot's power in mW: a number, or one for each channel. 0 switches the link off.

        `inbox` is of the slot's last round. A power outside the limits is clipped and counted.
        A link with `power_levels` sends the nearest of them.
        """
        raise NotImplementedError

    def __setattr__(self, name: str, value: Any) -> None:
        # Filling an empty attribute is allowed, since that is how a model is loaded on first use.
        if vars(self).get(_IS_RUNNING):
            before = getattr(self, name, None)
            is_same = value is before or (isinstance(value, Number | str) and value == before)
            if before is not None and not is_same:
                raise MemoryOutside(name)
        super().__setattr__(name, value)


def freeze(policy: Policy) -> None:
    """From now on, changing one of its attributes is an error."""
    vars(policy)[_IS_RUNNING] = True


class FunctionPolicy(Policy):
    """The base of the class that stands for a bare function from an observation to a power."""

    function: Callable[[Observation], Any]

    def act(self, obs: Observation, memory: PolicyMemory, inbox: Inbox) -> Any:
        return type(self).function(obs)


def _sets_message_size(policy: Policy) -> bool:
    """Whether it has a size of its own. That may be 0, to try a method without its messages."""
    owners = [policy, *type(policy).__mro__]
    return any("message_size" in vars(owner) for owner in owners if owner is not Policy)


def check_declarations(policy: Policy) -> None:
    """Raises InputError for a size beyond its limit, or for a method that is missing."""
    kind = type(policy)
    for name, least, most in (("message_size", 0, MOST_MESSAGE_SIZE), ("rounds", 1, MOST_ROUNDS)):
        value = getattr(policy, name)
        if not hasattr(value, "__index__") or not least <= value <= most:
            raise InputError(
                f"the policy {kind.__name__}: {name} must be a whole number from {least} to "
                f"{most}, not {value!r}"
            )
    has_send = kind.send is not Policy.send
    if kind.act is Policy.act:
        cause = "it has no method act(obs, memory, inbox), which must give the next power in mW"
    elif policy.message_size and not has_send:
        cause = "it has a message_size, but no method send(obs, memory, inbox)"
    elif has_send and not _sets_message_size(policy):
        cause = "it has a method send, but no message_size; set that to the numbers in one message"
    else:
        return
    raise InputError(f"the policy {kind.__name__}: {cause}")
