"""The steps from a document to the parts of a scenario, in the order of `Scenario.build`.

A step raises InputError for what it refuses, and appends its warnings to `notes`.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from ...nodes.base.errors import InputError
from ...nodes.base.notices import Notice
from ...nodes.base.numerics import Array
from ...nodes.faults.base import Placement
from ...nodes.faults.catalogue import FAULTS
from ...nodes.kernels.declarations import checked_rule
from ...nodes.plugins.code_in_use import CodeInUse, code_named
from ...nodes.problem.energy import require_circuit_power
from ...nodes.problem.limits import LIMITS, Problem
from ...nodes.problem.local import LocalProblem
from ...nodes.problem.params import LEAST_DIRECT_GAIN
from ...nodes.problem.utilities import UTILITIES
from ...nodes.rules.base import Goal, Rule
from ...nodes.rules.catalogue import (
    METHOD_FOR_LEVELS,
    METHOD_FOR_OBJECTIVE,
    RULES,
    Method,
    MethodFactory,
    objective_of,
    published_by,
)
from ..radio.epochs import Epoch
from ..radio.geometry import Geometry
from ..radio.network import Network
from ..radio.propagation import rayleigh_gains
from .checks.cell_free import check_cell_free_links
from .checks.consistency import check_channel, check_method, method_notes, undefended_by
from .checks.scheduling import with_implied_objective
from .code_origins import StoredCode, name_notices, with_stored_meanings
from .gains.given import Gains, check_link_names, given_gains
from .gains.self_interference import with_self_interference
from .parsing.size_limits import check_size
from .parsing.units import hertz
from .readers.read_summary import LinksRead
from .schema import FORMAT, Channel, Document, Link
from .sections.budgets import started_within_budgets
from .sections.cell_free import cell_free_gains, drawn_paths, given_paths
from .sections.layouts import LinkKeys, cellular_links, channel_in_layout, scattered_links
from .sections.links import MOST_GAIN, cap_notes, is_set, link_params, named_utilities
from .sections.method import named_method
from .sections.monitors import monitors_of, with_default_noise
from .sections.positions import geometry_notes, geometry_of
from .settings import apply_setting, parse_fault, plain
from .stand_ins import StandIns
from .stored_readings import read_links
from .validation_messages import describe, located


def edited(
    document: Mapping[str, Any],
    folder: Path,
    settings: Mapping[str, Any],
    faults: Sequence[str | Mapping[str, Any]],
    notes: list[Notice],
) -> tuple[dict[str, Any], LinksRead | None]:
    """A copy of the document with the caller's faults and settings, and its link table read in.

    The second result says what was read, if `links` named a file.
    """
    written: dict[str, Any] = plain(document)
    if faults and isinstance(written.setdefault("faults", []), list):
        for fault in faults:
            written["faults"].append(parse_fault(fault) if isinstance(fault, str) else plain(fault))
    # Any setting may name the link table, and a link's own keys can be set only once that is read.
    link_settings = {key: value for key, value in settings.items() if key.startswith("links.")}
    for key, value in settings.items():
        if key not in link_settings:
            apply_setting(written, key, value)
    _check_format(written.get("format"))
    links_read = _read_link_table(written, folder, notes)
    for key, value in link_settings.items():
        apply_setting(written, key, value)
    return written, links_read


def _check_format(version: object) -> None:
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"format: version {version} is newer than this sinrlab reads ({FORMAT}); "
            "upgrade sinrlab"
        )


def _read_link_table(
    written: dict[str, Any], folder: Path, notes: list[Notice]
) -> LinksRead | None:
    """If `links` is the name of a file, replaces it by the file's rows."""
    name = written.get("links")
    if not isinstance(name, str):
        return None
    # The document is not checked yet, so `channel` and its `decimal` may be anything.
    channel: Any = written.get("channel")
    decimal = channel.get("decimal") if hasattr(channel, "get") else None
    if decimal not in (".", ","):
        decimal = None
    with located("links"):
        written["links"], links_read = read_links(name, folder, decimal, notes)
    return links_read


def validated(
    written: dict[str, Any],
    stand_ins: StandIns | None,
    stored_code: StoredCode | None,
    notes: list[Notice],
) -> Document:
    """The document checked against the schema, with names that mean what they did when stored."""
    document = written if stand_ins is None else stand_ins.substituted_in(written)
    document = with_stored_meanings(document, stored_code, stand_ins is not None, notes)
    try:
        spec = Document.model_validate(document)
    except ValidationError as error:
        raise InputError(describe(error)) from None
    spec = with_implied_objective(spec)
    default_method = _default_method(spec)
    if default_method is not None and "method" not in spec.algorithm.model_fields_set:
        method = RULES.name_of_built_in(default_method)
        algorithm = spec.algorithm.model_copy(update={"method": method})
        spec = spec.model_copy(update={"algorithm": algorithm})
    return with_default_noise(spec)


def _default_method(spec: Document) -> str | None:
    """The method that the objective or the links' `power_levels` call for, if they do."""
    if spec.objective not in (None, "utility"):
        return METHOD_FOR_OBJECTIVE[spec.objective]
    tables = [spec.defaults, *(spec.links or ()), *(spec.layout.kinds if spec.layout else ())]
    if spec.channels == 1 and any(table.power_levels for table in tables):
        return METHOD_FOR_LEVELS
    return None if spec.objective is None else METHOD_FOR_OBJECTIVE[spec.objective]


def links_and_gains(
    spec: Document, folder: Path, notes: list[Notice]
) -> tuple[list[Link], Geometry | None, Gains]:
    """Each link's keys with the defaults filled in, their positions if any, and the gains."""
    check_channel(spec)
    if spec.channel.model == "cell_free":
        links, gains = _cell_free_links_and_gains(spec, folder, notes)
        return links, None, gains
    channel, layout = spec.channel, spec.layout
    link_keys = [link.written_keys() for link in spec.links or ()]
    gains = None
    if layout is not None:
        channel = channel_in_layout(layout, channel)
        if layout.cells is None:
            link_keys = scattered_links(layout, channel)
        else:
            link_keys, cells, cell_gains = cellular_links(layout, channel, spec.channels)
            gains = Gains(cell_gains, cells=cells)
    elif channel.gains is not None:
        gains = given_gains(channel, spec.channels, folder, notes, len(link_keys) or None)
        link_keys = _matched_to_gains(link_keys, gains)
    with located("links"):
        check_size(len(link_keys), spec.channels)
    links = _with_defaults(link_keys, spec.defaults)
    check_link_names(None if gains is None else gains.read, links)

    cells = None if gains is None else gains.cells
    geometry = geometry_of(channel.as_model(), spec.channels, links, cells)
    notes += geometry_notes(geometry)
    if gains is None:
        gains = Gains(_modelled_gains(channel, spec.channels, len(links), geometry))
    _check_range(gains.first, is_modelled=channel.model is not None)
    return with_self_interference(links, channel, gains), geometry, gains


def _cell_free_links_and_gains(
    spec: Document, folder: Path, notes: list[Notice]
) -> tuple[list[Link], Gains]:
    if spec.layout is not None:
        link_keys = scattered_links(spec.layout, spec.channel)
        with located("links"):
            check_size(len(link_keys), spec.channels)
        paths = drawn_paths(spec.layout, spec.channel)
        read = None
    else:
        link_keys = [link.written_keys() for link in spec.links or ()]
        given = given_paths(spec.channel, folder, notes, len(link_keys) or None)
        link_keys = _matched_to_gains(link_keys, given)
        assert given.paths is not None
        paths = given.paths[0]
        read = given.read
    links = _with_defaults(link_keys, spec.defaults)
    check_link_names(read, links)
    check_cell_free_links(links)
    gains = cell_free_gains(spec, links, paths)._replace(read=read)
    # A user that sends no pilot has no path, as with given gains.
    _check_range(gains.first, is_modelled=False)
    return with_self_interference(links, spec.channel, gains), gains


def _matched_to_gains(link_keys: list[LinkKeys], gains: Gains) -> list[LinkKeys]:
    """The written keys of each link that the given gains have. There may be no `[[links]]`."""
    size = gains.first.shape[1]
    picked = gains.picked
    if picked is not None:
        names = [keys.get("name", "") for keys in link_keys]
        link_keys = picked.entries(link_keys, "links", names)
    if not link_keys:
        return [{} for _ in range(size)]
    if len(link_keys) == size:
        return link_keys
    if picked is not None and not picked.is_whole:
        content = f"{picked.available} links, of which channel.links picks {size}"
    elif gains.cells is not None:
        content = f"{size} users"
    else:
        content = f"shape {size}x{size}"
    raise InputError(f"links: there are {len(link_keys)}, but channel.gains has {content}")


def _with_defaults(link_keys: list[LinkKeys], defaults: Link) -> list[Link]:
    links: list[Link] = []
    for number, keys in enumerate(link_keys, start=1):
        link = defaults.model_copy(update=keys) if keys else defaults
        # A link that chooses another utility is not to blame for the alpha in [defaults].
        only_inherits_alpha = "utility" in keys and "alpha" not in keys
        if link.alpha is not None and link.utility in ("log", "loglog") and not only_inherits_alpha:
            raise InputError(
                f'links.{number}.alpha: it has no effect on utility "{link.utility}"; use "alpha"'
            )
        links.append(link)
    return links


@np.errstate(all="ignore")
def _modelled_gains(
    channel: Channel, channels: int, links: int, geometry: Geometry | None
) -> Array:
    if channel.model == "rayleigh":
        return rayleigh_gains(channel.as_model(), channels, links)
    assert geometry is not None
    return geometry.gains()


def _check_range(gains: Array, is_modelled: bool) -> None:
    # Only given gains can mean that a link has no path.
    least_direct = LEAST_DIRECT_GAIN if is_modelled else 0.0
    if not (gains.max() <= MOST_GAIN and gains.diagonal(axis1=1, axis2=2).min() >= least_direct):
        raise InputError("channel: these settings give gains outside the range of 1e-40 to 1e40")


def network_of(
    spec: Document, links: list[Link], geometry: Geometry | None, gains: Array
) -> Network:
    """The network at slot 0, from its linear gains `[channel, transmitter, receiver]`."""
    problem = _problem_of(spec, links)
    direct, cross = Network.split(gains)
    params = link_params(links, direct, problem, spec.bandwidth)
    params = started_within_budgets(spec, links, params)
    monitors = monitors_of(spec, len(links), geometry)
    bandwidth = None if spec.bandwidth is None else hertz(spec.bandwidth)
    return Network(problem, params, cross, monitors, bandwidth)


def _problem_of(spec: Document, links: list[Link]) -> Problem:
    """The one that is written, or else the one that a constraint in use belongs to."""
    if spec.channels > 1:
        if spec.problem == "typical":
            raise InputError(
                'problem: "typical" has one channel; for many channels use problem = "sharing"'
            )
        return "sharing"
    if spec.problem is not None:
        return spec.problem
    tables = [*links, *spec.changes]
    for key, limit in LIMITS.items():
        if limit.problem and any(is_set(getattr(table, key)) for table in tables):
            return limit.problem
    return "sharing"


class CheckedMethod(NamedTuple):
    """A scenario's method, and what its rule declares."""

    method: Method
    objective: Goal | None
    undefended: tuple[str, ...]
    rule: Rule | None
    """For all links at slot 0. None for a plug-in in a stored run that is only read."""


def method_of(
    spec: Document,
    epochs: list[Epoch],
    problem: Problem,
    geometry: Geometry | None,
    stand_ins: StandIns | None,
    notes: list[Notice],
) -> CheckedMethod:
    """The method of `[algorithm]`, after a check that its rule can be built for every epoch."""
    name = spec.algorithm.method
    if stand_ins is not None and not RULES.is_built_in(name):
        return CheckedMethod(Method(name), stand_ins.objective, stand_ins.undefended, None)
    method = named_method(spec.algorithm, bool(np.isfinite(epochs[0].params.sinr_cap).any()))
    rules = [
        checked_rule(MethodFactory(method), LocalProblem(epoch.params, problem)) for epoch in epochs
    ]
    with located("algorithm.method"):
        objective = objective_of(rules[0])
        published_by(rules[0])  # It refuses a malformed declaration.
    check_method(spec, rules)
    notes += cap_notes(epochs[0].params)
    if "energy-efficiency" in (spec.objective, objective):
        require_circuit_power(epochs[0].params)
    if objective is not None and spec.objective not in (None, objective):
        assert spec.objective is not None
        text = (
            f"the method {name!r} seeks the objective {objective!r}, but the scenario's is "
            f"{spec.objective!r}; the method {METHOD_FOR_OBJECTIVE[spec.objective]!r} seeks that"
        )
        notes.append(Notice("utility_ignored", text))
        objective = None
    notes += method_notes(spec, rules, moving=geometry is not None and geometry.moving)
    return CheckedMethod(method, objective, undefended_by(spec, rules[0]), rules[0])


def code_in_use(
    spec: Document, links: list[Link], method: Method, faults: list[Placement], notes: list[Notice]
) -> list[CodeInUse]:
    """The scenario's rule, faults and utilities. It warns of names that a plug-in has too."""
    kinds = {fault.kind for fault in faults}
    utilities = {utility.name for utility in named_utilities([*links, *spec.changes])}
    codes = [code_named(RULES, method.name)]
    codes += [code_named(FAULTS, kind) for kind in sorted(kinds)]
    codes += [code_named(UTILITIES, name) for name in sorted(utilities)]
    notes += name_notices(codes)
    other_spellings = {entry.kind for entry in spec.faults} - kinds
    notes += name_notices(code_named(FAULTS, kind) for kind in sorted(other_spellings))
    return codes
