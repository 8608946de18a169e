"""The `Scenario`: a checked network with all that a run needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...nodes.base.errors import no_exit
from ...nodes.base.notices import Notice
from ...nodes.base.numerics import Array, Mask
from ...nodes.faults.base import Placement
from ...nodes.plugins.code_in_use import CodeInUse
from ...nodes.problem.limits import ReceiverLimit
from ...nodes.rules.base import Goal, Rule
from ...nodes.rules.catalogue import Method
from ...nodes.rules.policy_rule import PolicyRule
from ...nodes.system.capacity import Need, require_memory
from ..radio.cells import Cells
from ..radio.epochs import Epoch
from ..radio.geometry import Geometry
from ..radio.network import Network
from ..radio.propagation import ClarkeFading
from ..radio.recording import Recording
from ..radio.timeline import Timeline
from . import assembly
from .checks.levels import check_levels
from .checks.protection import promise_notes
from .checks.scheduling import check_mean_rate_minima, check_policy_fits
from .code_origins import StoredCode
from .readers.read_summary import Inputs
from .schema import Document, Link
from .sections.budgets import with_default_p_max, with_station_budgets
from .sections.changes import epochs_of
from .sections.faults import placements_of
from .sections.links import with_compact_sets
from .stand_ins import StandIns
from .validation_messages import located

_PRIMARY_ROLES = ("primary", "pu")
_ARRAYS_FOR_FADING = 80
"""The memory that fast fading takes, in arrays of the size of the cross gains."""


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A checked network with its constraints, method, faults and changes.

    `scenario` and `from_arrays` make one.

    Attributes:
        name: For tables and folders.

    Example:
        >>> paper = sinrlab.scenario("paper")
        >>> paper.changed({"algorithm.method": "wmmse", "algorithm.step": None}).gains.shape
        (10, 10)
    """

    name: str
    source: str
    """What error messages call it."""
    folder: Path
    """Where its relative file names start."""
    written: dict[str, Any]
    """The document before any check, with its link table read in and its settings applied."""
    spec: Document
    """The checked document."""
    links: list[Link]
    """Each link's keys, defaults included."""
    network: Network
    geometry: Geometry | None
    epochs: list[Epoch]
    method: Method
    objective: Goal | None
    """What the method seeks. None if it seeks no optimum, or another than the scenario's."""
    faults: list[Placement]
    read: Inputs
    """What was read from which file."""
    notes: list[Notice] = field(default_factory=list[Notice])
    for_reading: bool = False
    """Whether it was built without its plug-ins. It can then measure a stored run, but not run."""
    undefended: tuple[str, ...] = ()
    """The keys of the constraints that the method does not enforce. See `undefended_by`."""
    needs_incoming_gains: bool = False
    """Whether the method is a policy that is told the gains from other transmitters."""
    cells: Cells | None = None
    recording: Recording | None = None
    code_in_use: list[CodeInUse] = field(default_factory=list[CodeInUse])
    """Its rule, faults and utilities, and whose code each name gave when it was built."""
    stored_code: StoredCode | None = None
    """If it was read from a run or sweep folder: whose code the names gave there."""

    @classmethod
    def build(
        cls,
        document: Mapping[str, Any],
        source: str,
        folder: Path,
        settings: Mapping[str, Any] | None = None,
        faults: Sequence[str | Mapping[str, Any]] = (),
        stand_ins: StandIns | None = None,
        stored_code: StoredCode | None = None,
    ) -> Self:
        """Checks a document, changed as by `changed`, and assembles its scenario.

        With `stand_ins`, no plug-in is needed, and the scenario is only `for_reading`.
        """
        notes: list[Notice] = []
        with located(source), no_exit():
            written, links_read = assembly.edited(document, folder, settings or {}, faults, notes)
            spec = assembly.validated(written, stand_ins, stored_code, notes)
            links, geometry, gains = assembly.links_and_gains(spec, folder, notes)
            spec = with_station_budgets(spec, gains.cells)
            links = with_default_p_max(spec, links)
            network = assembly.network_of(spec, links, geometry, gains.first)
            epochs = epochs_of(spec, links, network)
            check_levels(epochs)
            method = assembly.method_of(spec, epochs, network.problem, geometry, stand_ins, notes)
            check_mean_rate_minima(epochs)
            if isinstance(method.rule, PolicyRule):
                check_policy_fits(spec, method.rule.declared, epochs, gains.cells)
            rule_to_check = method.rule if stand_ins is None else None
            placements = placements_of(spec, network, epochs, rule_to_check, geometry is not None)
        scenario = cls(
            name=spec.name or Path(source).stem,
            source=source,
            folder=folder,
            written=written,
            spec=spec,
            links=links,
            network=network,
            geometry=geometry,
            epochs=epochs,
            method=method.method,
            objective=method.objective,
            faults=placements,
            read=Inputs(gains.read, links_read),
            notes=notes,
            for_reading=stand_ins is not None,
            undefended=method.undefended,
            needs_incoming_gains=(
                isinstance(method.rule, PolicyRule) and method.rule.declared.needs_incoming_gains
            ),
            cells=gains.cells,
            recording=gains.recording,
            code_in_use=assembly.code_in_use(spec, links, method.method, placements, notes),
            stored_code=stored_code,
        )
        if stand_ins is None and (spec.algorithm.protect or spec.algorithm.protect_outage):
            with located(source):
                scenario.notes.extend(promise_notes(spec, scenario.timeline))
        return scenario

    @property
    def size(self) -> int:
        """The number of links."""
        return self.network.size

    @property
    def channels(self) -> int:
        """The number of frequency bands that the links share."""
        return self.network.channels

    @property
    def gains(self) -> Array:
        """Linear gains at slot 0, `[transmitter, receiver]`, led by any channel axis."""
        gains = self.network.gains()
        return gains[0] if self.channels == 1 else gains

    @property
    def serving(self) -> list[int] | None:
        """In a cellular network, each user's station, from 1."""
        return None if self.cells is None else (self.cells.serving + 1).tolist()

    def changed(
        self,
        settings: Mapping[str, Any] | None = None,
        faults: Sequence[str | Mapping[str, Any]] = (),
    ) -> Self:
        """A copy with more faults, and then with dotted keys set as by `--set`.

        A fault is a table, or text in the short form of `--fault`.
        """
        if not settings and not faults:
            return self
        copy = self.build(
            self.written, self.source, self.folder, settings, faults, stored_code=self.stored_code
        )
        if settings and "links" in settings:
            return copy
        # `written` holds the link table's rows and not its file, so the copy read no such file.
        return replace(copy, read=replace(copy.read, links=self.read.links))

    @cached_property
    def timeline(self) -> Timeline:
        """The network in every slot."""
        algorithm = self.spec.algorithm
        monitors = range(len(self.spec.monitors))
        return Timeline(
            network=with_compact_sets(self.network) if algorithm.compact else self.network,
            epochs=self.epochs,
            faults=self.faults,
            geometry=self.geometry,
            fading=self._fading(),
            training_interval=self.spec.dynamics.training_interval,
            reversed_network=algorithm.exchange == "reversed",
            monitor_fading=self._fading(monitors) if monitors else None,
            recording=self.recording,
            tells_incoming_gains=self.needs_incoming_gains,
            cells=self.cells if not self.for_reading and self.method.is_policy else None,
        )

    def _fading(self, monitors: Sequence[int] | None = None) -> ClarkeFading | None:
        """The fast fading, if any, of the paths to the links' receivers or to these monitors."""
        doppler, rice_k = self.spec.dynamics.doppler, self.spec.dynamics.rice_k
        if doppler is None:
            return None
        if monitors is None:
            require_memory(Need(_ARRAYS_FOR_FADING * self.network.cross.nbytes, "dynamics.doppler"))
        return ClarkeFading(
            self.spec.seed, self.channels, self.size, doppler, rice_k, monitors, self.cells
        )

    @cached_property
    def rule(self) -> Rule:
        """The method's rule for all links at slot 0, from which to read its declarations."""
        return self.method.build(self.network.local)

    @property
    def exploring_slots(self) -> int:
        """For how long the method tries powers on purpose. It needs the method's code."""
        return self.rule.declared.exploring_slots if isinstance(self.rule, PolicyRule) else 0

    @cached_property
    def protected(self) -> Mask:
        """For each process, whether it counts as a primary user. Every monitor does."""
        monitors = np.ones(len(self.spec.monitors), dtype=bool)
        budgets = np.zeros(len(self.spec.budgets), dtype=bool)
        return np.concatenate([self._primary_links(), monitors, budgets])

    def _primary_links(self) -> Mask:
        """The links with such a role, or else those that ever have a constraint on interference.

        If there are none of these and no monitors, it is every link.
        """
        by_role = np.array([(link.role or "").lower() in _PRIMARY_ROLES for link in self.links])
        if by_role.any():
            return by_role
        by_constraint = np.zeros(self.size, dtype=bool)
        for epoch in self.epochs:
            for limit, bound in epoch.params.limits(ReceiverLimit):
                if not limit.of_signal:
                    by_constraint |= np.atleast_2d(limit.is_set(bound)).any(axis=0)
        if by_constraint.any() or self.spec.monitors:
            return by_constraint
        return np.ones(self.size, dtype=bool)

    @property
    def judged_by(self) -> Goal:
        """The objective whose optimum a run is compared with, whether or not it seeks that."""
        return self.spec.objective or self.objective or "utility"

    @property
    def margin_db(self) -> float | None:
        """The margin of protection, or None without protection."""
        return self.spec.algorithm.protect_margin_db if self.spec.algorithm.protect else None

    @property
    def processes(self) -> int:
        """The number of processes: one for each link, then each monitor, then each budget."""
        return self.size + self.network.monitor_count

    def party(self, index: int) -> tuple[str, int]:
        """Whether a process is a "link", "monitor" or "budget", and its number as that, from 1."""
        if index < self.size:
            return "link", index + 1
        index -= self.size
        if index < len(self.spec.monitors):
            return "monitor", index + 1
        return "budget", index - len(self.spec.monitors) + 1

    def label(self, link: int) -> str:
        """What messages call the process of this index, such as "monitor 2 (radar)"."""
        kind, number = self.party(link)
        tables = {"link": self.links, "monitor": self.spec.monitors, "budget": self.spec.budgets}
        name = tables[kind][number - 1].name
        return f"{kind} {number} ({name})" if name else f"{kind} {number}"

    def limit_name(self, index: int, key: str) -> dict[str, Any]:
        """A process's constraint as JSON names it, such as `{"link": 3, "limit": "sinr_min"}`."""
        kind, number = self.party(index)
        return {kind: number, "limit": "p_max" if kind == "budget" else key}

    def __getstate__(self) -> dict[str, Any]:
        """Only the fields are pickled. What is derived holds caches and the rule's code."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def __repr__(self) -> str:
        return (
            f"<Scenario {self.name!r}: {self.size} links, {self.channels} channel(s), "
            f"{self.spec.algorithm.method}>"
        )
