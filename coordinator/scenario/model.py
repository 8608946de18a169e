"""A checked scenario, and its assembly from a document."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import ValidationError

from ...nodes.base.errors import InputError, no_exit
from ...nodes.base.notices import Notice
from ...nodes.base.numerics import Array, Mask
from ...nodes.faults.base import Placement
from ...nodes.faults.catalogue import FAULTS
from ...nodes.kernels.declarations import checked_rule
from ...nodes.plugins.code_in_use import CodeInUse, code_named
from ...nodes.problem.limits import LIMITS, Problem, ReceiverLimit
from ...nodes.problem.local import LocalProblem
from ...nodes.problem.params import LEAST_DIRECT_GAIN
from ...nodes.problem.utilities import UTILITIES
from ...nodes.rules.base import Goal, Rule
from ...nodes.rules.catalogue import RULES, Method, MethodFactory, objective_of, published_by
from ...nodes.system.capacity import Need, require_memory
from ..radio.cells import Cells
from ..radio.epochs import Epoch
from ..radio.geometry import Geometry
from ..radio.network import Network
from ..radio.propagation import ClarkeFading, rayleigh_gains
from ..radio.recording import Recording
from ..radio.timeline import Timeline
from .checks.consistency import check_channel, check_method, method_notes, undefended_by
from .checks.protection import promise_notes
from .code_origins import StoredCode, name_notices, with_stored_meanings
from .gains.given import Gains, check_link_names, given_gains
from .parsing.size_limits import check_size
from .parsing.units import hertz
from .readers.read_summary import Inputs, LinksRead
from .schema import FORMAT, Changeable, Document, Link
from .sections.budgets import started_within_budgets, with_default_p_max, with_station_budgets
from .sections.changes import epochs_of
from .sections.faults import placement
from .sections.layouts import cellular_links, scattered_links
from .sections.links import is_set, link_params, named_utilities, with_compact_sets
from .sections.method import named_method
from .sections.monitors import monitors_of, with_default_noise
from .sections.positions import geometry_notes, geometry_of
from .settings import apply_setting, parse_fault, plain
from .stand_ins import Reading
from .stored_readings import read_links
from .validation_messages import describe, located


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A checked network with its limits, method, faults and changes. `scenario` and `from_arrays` make one.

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
    spec: Document
    links: list[Link]
    """Each link's keys, defaults included."""
    network: Network
    geometry: Geometry | None
    epochs: list[Epoch]
    method: Method
    objective: Goal | None
    faults: list[Placement]
    read: Inputs
    notes: list[Notice] = field(default_factory=list[Notice])
    for_reading: bool = False
    """Whether it was built without its plug-ins, so that it can measure a stored run but not make one."""
    undefended: tuple[str, ...] = ()
    """The keys of the links' limits that the method does nothing to keep, and `MONITORS` if it heeds none of those."""
    cells: Cells | None = None
    recording: Recording | None = None
    code_in_use: list[CodeInUse] = field(default_factory=list[CodeInUse])
    """Its rule, faults and utilities, and whose code each name gave when it was built."""
    stored_code: StoredCode | None = None
    """If it was read from a run or sweep folder: whose code the names gave there."""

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
        """Linear gains at slot 0, `[transmitter, receiver]`, with a channel axis in front if there are many."""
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
        """A copy with more faults (tables, or the short form) and then with dotted keys set, as by `--set`."""
        if not settings and not faults:
            return self
        built = self.build(
            self.written, self.source, self.folder, settings, faults, None, self.stored_code
        )
        # `written` holds the table's rows, and no longer its name.
        return (
            built
            if "links" in (settings or {})
            else replace(built, read=replace(built.read, links=self.read.links))
        )

    @cached_property
    def timeline(self) -> Timeline:
        spec, fading, monitor_fading = self.spec, None, None
        if spec.dynamics.doppler is not None:
            require_memory(Need(80 * self.network.cross.nbytes, "dynamics.doppler"))
            fading = ClarkeFading(
                spec.seed,
                self.channels,
                self.size,
                spec.dynamics.doppler,
                spec.dynamics.rice_k,
                cells=self.cells,
            )
            if spec.monitors:
                draws = spec.dynamics.doppler, spec.dynamics.rice_k, range(len(spec.monitors))
                monitor_fading = ClarkeFading(
                    spec.seed, self.channels, self.size, *draws, self.cells
                )
        network = with_compact_sets(self.network) if spec.algorithm.compact else self.network
        interval, reversed_network = (
            spec.dynamics.training_interval,
            spec.algorithm.exchange == "reversed",
        )
        return Timeline(
            network,
            self.epochs,
            self.faults,
            self.geometry,
            fading,
            interval,
            reversed_network,
            monitor_fading,
            self.recording,
        )

    @cached_property
    def rule(self) -> Rule:
        """For all links at slot 0, to read its declarations."""
        return self.method.build(self.network.local)

    @cached_property
    def protected(self) -> Mask:
        """Over links, monitors and budgets: the monitors, and the primary users by role, else the links that ever have
        a limit on interference. With none of these, every link."""
        by_role = np.array([(link.role or "").lower() in ("primary", "pu") for link in self.links])
        by_limit = np.zeros(self.size, dtype=bool)
        for limit, bound in (
            pair for epoch in self.epochs for pair in epoch.params.limits(ReceiverLimit)
        ):
            by_limit |= np.atleast_2d(limit.is_set(bound)).any(axis=0) & (not limit.of_signal)
        links = (
            by_role
            if by_role.any()
            else by_limit
            if by_limit.any() or self.spec.monitors
            else ~by_limit
        )
        return np.array(
            [*links, *[True] * len(self.spec.monitors), *[False] * len(self.spec.budgets)]
        )

    def __getstate__(self) -> dict[str, Any]:
        """Without what is derived, which holds caches and the rule's code."""
        return {own.name: getattr(self, own.name) for own in fields(self)}

    def label(self, link: int) -> str:
        kind, number = self.party(link)
        name = {"link": self.links, "monitor": self.spec.monitors, "budget": self.spec.budgets}[
            kind
        ][number - 1].name
        return f"{kind} {number}" + (f" ({name})" if name else "")

    @property
    def margin_db(self) -> float | None:
        """Of protection, if that is on."""
        return self.spec.algorithm.protect_margin_db if self.spec.algorithm.protect else None

    @property
    def processes(self) -> int:
        """One for each link, monitor and budget."""
        return self.size + self.network.monitor_count

    def party(self, index: int) -> tuple[str, int]:
        """What a process is, and its number among those, from 1."""
        for kind, count in (("link", self.size), ("monitor", len(self.spec.monitors))):
            if index < count:
                return kind, index + 1
            index -= count
        return "budget", index + 1

    def limit_name(self, index: int, key: str) -> dict[str, Any]:
        """Whose limit it is and what the scenario calls it, as JSON gives that."""
        kind, number = self.party(index)
        return {kind: number, "limit": "p_max" if kind == "budget" else key}

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {self.size} links, {self.channels} channel(s), {self.spec.algorithm.method}>"

    @classmethod
    def build(
        cls,
        document: Mapping[str, Any],
        source: str,
        folder: Path,
        settings: Mapping[str, Any] | None = None,
        faults: Sequence[str | Mapping[str, Any]] = (),
        reading: Reading | None = None,
        stored_code: StoredCode | None = None,
    ) -> Self:
        notes: list[Notice] = []
        with located(source), no_exit():
            written, links_read = _edited(document, folder, settings or {}, faults, notes)
            named = written if reading is None else reading.document(written)
            named = with_stored_meanings(named, stored_code, reading is not None, notes)
            try:
                spec = Document.model_validate(named)
            except ValidationError as error:
                raise InputError(describe(error)) from None
            spec = with_default_noise(spec)
            links, geometry, gains = links_and_gains(spec, folder, notes)
            spec = with_station_budgets(spec, gains.cells)
            links = with_default_p_max(spec, links)
            problem = _problem(spec, links)
            network = Network.from_gains(problem, gains.first)
            network = Network(
                problem,
                started_within_budgets(
                    spec, links, link_params(links, network.links.direct, problem, spec.bandwidth)
                ),
                network.cross,
                monitors_of(spec, len(links), geometry),
                spec.bandwidth and hertz(spec.bandwidth),
            )
            epochs = epochs_of(spec, links, network)
            method, objective, rule = _method(spec, epochs, problem, geometry, reading, notes)
            rule_to_check = rule if reading is None else None
            placements = _placements(spec, network, epochs, rule_to_check, geometry is not None)
        name = spec.name or Path(source).stem
        built = (
            name,
            source,
            folder,
            written,
            spec,
            links,
            network,
            geometry,
            epochs,
            method,
            objective,
            placements,
        )
        undefended = undefended_by(spec, rule) if rule else reading.undefended if reading else ()
        scenario = cls(
            *built,
            Inputs(gains.read, links_read),
            notes,
            reading is not None,
            undefended,
            gains.cells,
            gains.recording,
        )
        code_in_use = _code_in_use(method, placements, [*links, *spec.changes])
        spellings = {entry.kind for entry in spec.faults} - {fault.kind for fault in placements}
        notes += name_notices(code_in_use)
        notes += name_notices(code_named(FAULTS, kind) for kind in sorted(spellings))
        scenario = replace(scenario, code_in_use=code_in_use, stored_code=stored_code)
        if reading is None and (spec.algorithm.protect or spec.algorithm.protect_outage):
            with located(source):
                notes += promise_notes(spec, scenario.timeline)
        return scenario


def _code_in_use(
    method: Method, faults: list[Placement], tables: list[Changeable]
) -> list[CodeInUse]:
    kinds = sorted({fault.kind for fault in faults})
    utilities = sorted({utility.name for utility in named_utilities(tables)})
    return [
        code_named(RULES, method.name),
        *(code_named(FAULTS, kind) for kind in kinds),
        *(code_named(UTILITIES, name) for name in utilities),
    ]


def _edited(
    document: Mapping[str, Any],
    folder: Path,
    settings: Mapping[str, Any],
    faults: Sequence[str | Mapping[str, Any]],
    notes: list[Notice],
) -> tuple[dict[str, Any], LinksRead | None]:
    """The document with its link table read in and the caller's changes made."""
    written: dict[str, Any] = plain(document)
    if faults and isinstance(present := written.setdefault("faults", []), list):
        written["faults"] = [
            *present,
            *(parse_fault(f) if isinstance(f, str) else plain(f) for f in faults),
        ]
    of_one_link = {key: value for key, value in settings.items() if key.startswith("links.")}
    for key, value in settings.items():
        if key not in of_one_link:
            apply_setting(written, key, value)
    if isinstance(version := written.get("format"), int) and version > FORMAT:
        raise InputError(
            f"format: version {version} is newer than this sinrlab reads ({FORMAT}); upgrade sinrlab"
        )
    read = None
    if isinstance(table := written.get("links"), str):
        channel: Any = written.get("channel")
        decimal = channel.get("decimal") if hasattr(channel, "get") else None
        with located("links"):
            written["links"], read = read_links(
                table, folder, decimal if decimal in (".", ",") else None, notes
            )
    for key, value in of_one_link.items():
        apply_setting(written, key, value)
    return written, read


def links_and_gains(
    spec: Document, folder: Path, notes: list[Notice]
) -> tuple[list[Link], Geometry | None, Gains]:
    check_channel(spec)
    channel, layout, given = spec.channel, spec.layout, None
    own = [link.given() for link in spec.links or ()]
    if layout is not None:
        channel = channel.model_copy(
            update={"min_distance": channel.min_distance or min(1.0, layout.nearest)}
        )
        if layout.cells is None:
            own = scattered_links(layout, channel)
        else:
            own, cells, gains = cellular_links(layout, channel, spec.channels)
            given = Gains(gains, cells=cells)
    elif channel.gains is not None:
        given = given_gains(channel, spec.channels, folder, notes, len(own) or None)
        size = given.first.shape[1]
        if given.picked is not None:
            own = given.picked.entries(own, "links", [keys.get("name", "") for keys in own])
        if len(own := own or [dict[str, Any]()] * size) != size:
            has = f"{size} users" if given.cells else f"shape {size}x{size}"
            if given.picked is not None and not given.picked.is_whole:
                has = f"{given.picked.available} links, of which channel.links picks {size}"
            raise InputError(f"links: there are {len(own)}, but channel.gains has {has}")
    with located("links"):
        check_size(len(own), spec.channels)
    links = [spec.defaults.model_copy(update=keys) if keys else spec.defaults for keys in own]
    for number, (link, keys) in enumerate(zip(links, own, strict=True), start=1):
        inherited = "alpha" not in keys and "utility" in keys
        if link.alpha is not None and link.utility in ("log", "loglog") and not inherited:
            raise InputError(
                f'links.{number}.alpha: it has no effect on utility "{link.utility}"; use "alpha"'
            )
    check_link_names(given and given.read, links)
    geometry = geometry_of(channel.as_model(), spec.channels, links, given and given.cells)
    notes += geometry_notes(geometry)
    with np.errstate(all="ignore"):
        if channel.model == "rayleigh":
            given = Gains(rayleigh_gains(channel.as_model(), spec.channels, len(links)))
        elif given is None:
            assert geometry is not None
            given = Gains(geometry.gains())
    # Only given gains can mean that a link has no path.
    least_direct = 0.0 if channel.model is None else LEAST_DIRECT_GAIN
    if not (
        given.first.max() <= 1e40 and given.first.diagonal(axis1=1, axis2=2).min() >= least_direct
    ):
        raise InputError("channel: these settings give gains outside the range of 1e-40 to 1e40")
    return links, geometry, given


def _problem(spec: Document, links: list[Link]) -> Problem:
    tables = (*links, *spec.changes)
    selected: list[Problem] = [
        limit.problem
        for key, limit in LIMITS.items()
        if limit.problem and any(is_set(getattr(t, key)) for t in tables)
    ]
    problem = spec.problem or (selected[0] if selected and spec.channels == 1 else "sharing")
    if problem == "typical" and spec.channels > 1:
        raise InputError(
            'problem: "typical" has one channel; for many channels use problem = "sharing"'
        )
    return problem


def _method(
    spec: Document,
    epochs: list[Epoch],
    problem: Problem,
    geometry: Geometry | None,
    reading: Reading | None,
    notes: list[Notice],
) -> tuple[Method, Goal | None, Rule | None]:
    if reading is not None and not RULES.is_built_in(spec.algorithm.method):
        return Method(spec.algorithm.method), reading.objective, None
    method = named_method(spec.algorithm)
    rules = [
        checked_rule(MethodFactory(method), LocalProblem(epoch.params, problem)) for epoch in epochs
    ]
    with located("algorithm.method"):
        objective, _ = objective_of(rules[0]), published_by(rules[0])
    check_method(spec, rules)
    notes += method_notes(spec, rules, geometry is not None and geometry.moving)
    return method, objective, rules[0]


def _placements(
    spec: Document, network: Network, epochs: list[Epoch], rule: Rule | None, has_positions: bool
) -> list[Placement]:
    links = network.size
    has_limited_link = any(epoch.params.limits(ReceiverLimit) for epoch in epochs)
    has_permits = spec.algorithm.protect and (has_limited_link or network.monitor_count > 0)
    placements: list[Placement] = []
    for number, entry in enumerate(spec.faults, start=1):
        try:
            placed = placement(number - 1, entry, spec, links, rule, has_positions, has_permits)
            placements.append(placed)
        except InputError as error:
            raise InputError(f"faults.{number}.{error}") from None
    return placements
