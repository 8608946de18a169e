"""A checked scenario, and its assembly from a document."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import ValidationError

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import Array
from ...nodes.faults.base import Placement
from ...nodes.problem.params import Problem
from ...nodes.rules import build_rule
from ...nodes.rules.base import Rule, RuleOptions
from ..radio.geometry import Geometry
from ..radio.network import Network
from ..radio.propagation import fixed_variation, random_positions
from .caps import check_size
from .changes import Epoch, epochs_of
from .consistency import check_channel, check_method
from .faults import placement
from .files.link_table import read_link_table
from .gains import given_gains
from .links import is_set, link_params
from .messages import describe, located
from .schema import FORMAT, Document, Link
from .settings import apply_setting, parse_fault, plain


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A network with its method, faults and changes. Public: `name`, `size`, `channels`, `gains` and `changed`."""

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
    faults: list[Placement]
    notes: list[str] = field(default_factory=list[str])

    @property
    def size(self) -> int:
        """The number of links."""
        return self.network.size

    @property
    def channels(self) -> int:
        return self.network.channels

    @property
    def gains(self) -> Array:
        """Linear gains at slot 0, `[transmitter, receiver]`, with a channel axis in front if there are many."""
        gains = self.network.gains()
        return gains[0] if self.channels == 1 else gains

    def changed(
        self, settings: Mapping[str, Any] | None = None, faults: Sequence[str | Mapping[str, Any]] = ()
    ) -> Self:
        """A copy with more faults (tables, or the short form) and then with dotted keys set, as by `--set`."""
        if not settings and not faults:
            return self
        return self.build(self.written, self.source, self.folder, settings, faults)

    def label(self, link: int) -> str:
        name = self.links[link].name
        return f"link {link + 1}" + (f" ({name})" if name else "")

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
    ) -> Self:
        notes: list[str] = []
        with located(source):
            written = _edited(document, folder, settings or {}, faults, notes)
            try:
                spec = Document.model_validate(written)
            except ValidationError as error:
                raise InputError(describe(error)) from None
            links, geometry, gains = _links_and_gains(spec, folder, notes)
            problem = _problem(spec, links)
            network = Network.from_gains(problem, gains)
            network = Network(problem, link_params(links, network.links.direct, problem), network.cross)
            epochs = epochs_of(spec.changes, links, network)
            check_method(spec, epochs)
            with located("algorithm.method"):
                rule = build_rule(spec.algorithm.method, network.local, RuleOptions())
            placements = _placements(spec, network.size, rule, geometry is not None)
        name = spec.name or Path(source).stem
        return cls(name, source, folder, written, spec, links, network, geometry, epochs, placements, notes)


def _edited(
    document: Mapping[str, Any],
    folder: Path,
    settings: Mapping[str, Any],
    faults: Sequence[str | Mapping[str, Any]],
    notes: list[str],
) -> dict[str, Any]:
    """The document with its link table read in and the caller's changes made."""
    written: dict[str, Any] = plain(document)
    if faults and isinstance(present := written.setdefault("faults", []), list):
        written["faults"] = [*present, *(parse_fault(f) if isinstance(f, str) else plain(f) for f in faults)]
    of_one_link = {key: value for key, value in settings.items() if key.startswith("links.")}
    for key, value in settings.items():
        if key not in of_one_link:
            apply_setting(written, key, value)
    if isinstance(version := written.get("format"), int) and version > FORMAT:
        raise InputError(f"format: version {version} is newer than this sinrlab reads ({FORMAT}); upgrade sinrlab")
    if isinstance(table := written.get("links"), str):
        channel: Any = written.get("channel")
        decimal = channel.get("decimal") if hasattr(channel, "get") else None
        with located("links"):
            path = folder / Path(table).expanduser()
            written["links"] = read_link_table(path, decimal if decimal in (".", ",") else None, notes)
    for key, value in of_one_link.items():
        apply_setting(written, key, value)
    return written


def _links_and_gains(spec: Document, folder: Path, notes: list[str]) -> tuple[list[Link], Geometry | None, Array]:
    check_channel(spec)
    gains = None if spec.channel.gains is None else given_gains(spec.channel, spec.channels, folder, notes)
    channel = spec.channel
    if spec.layout is not None:
        kinds = spec.layout.kinds or [Link()]
        positions = zip(*(ends.tolist() for ends in random_positions(spec.layout)), strict=True)
        own = [kinds[i % len(kinds)].given() | {"tx": tx, "rx": rx} for i, (tx, rx) in enumerate(positions)]
        channel = channel.model_copy(update={"min_distance": channel.min_distance or min(1.0, spec.layout.shortest)})
    elif spec.links is not None:
        own = [link.given() for link in spec.links]
    else:
        own = [dict[str, Any]()] * (0 if gains is None else gains.shape[1])
    if gains is not None and gains.shape[1] != len(own):
        raise InputError(f"links: there are {len(own)}, but channel.gains has shape {gains.shape[1]}x{gains.shape[1]}")
    with located("links"):
        check_size(len(own), spec.channels)
    links = [spec.defaults.model_copy(update=keys) for keys in own]
    for number, (link, keys) in enumerate(zip(links, own, strict=True), start=1):
        inherited = "alpha" not in keys and "utility" in keys
        if link.alpha is not None and link.utility in ("log", "loglog") and not inherited:
            raise InputError(f'links.{number}.alpha: it has no effect on utility "{link.utility}"; use "alpha"')
    geometry = Geometry.of(channel, spec.channels, links)
    if gains is None:
        assert geometry is not None
        with np.errstate(all="ignore"):
            gains = geometry.gains()
    elif channel.shadowing_db or channel.fading != "none":
        with np.errstate(all="ignore"):
            gains = gains * fixed_variation(channel, spec.channels, len(links))
    if not (gains.max() <= 1e40 and gains.diagonal(axis1=1, axis2=2).min() >= 1e-40):
        raise InputError("channel: these settings give gains outside the range of 1e-40 to 1e40")
    return links, geometry, gains


def _problem(spec: Document, links: list[Link]) -> Problem:
    uses_received_max = any(is_set(table.received_max) for table in (*links, *spec.changes))
    problem = spec.problem or ("typical" if uses_received_max and spec.channels == 1 else "sharing")
    if problem == "typical" and spec.channels > 1:
        raise InputError('problem: "typical" (2) has one channel; many channels are problem = "sharing" (7)')
    return problem


def _placements(spec: Document, links: int, rule: Rule, has_positions: bool) -> list[Placement]:
    placements: list[Placement] = []
    for number, entry in enumerate(spec.faults, start=1):
        try:
            placements.append(placement(entry, spec, links, rule, has_positions))
        except InputError as error:
            raise InputError(f"faults.{number}.{error}") from None
    return placements
