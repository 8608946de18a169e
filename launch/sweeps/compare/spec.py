"""What a comparison compares: methods to run, and powers that were computed elsewhere."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias, cast

import numpy as np

from ....coordinator.log.provenance import short_hash
from ....coordinator.scenario.model import Scenario
from ....coordinator.scenario.sections.method import tuning_keys
from ....coordinator.scenario.settings import split_outside_brackets
from ....coordinator.scenario.validation_messages import located
from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.system.atomic import writing
from ...deploy.methods import MethodLike, method_name
from ..methods import method_keys, scenario_settings
from ..powers.reading import GivenPowers, read_powers

Methods: TypeAlias = Sequence[MethodLike] | Mapping[str, Mapping[str, Any] | MethodLike]
PowerAxes: TypeAlias = str | Sequence[str] | Mapping[str, str | Sequence[str]] | None


class ComparisonSpec(NamedTuple):
    """The entries of a comparison, by label.

    Attributes:
        methods: Each method's keys, as `method_keys` gives them.
        powers: Each set of given powers, as `read_powers` gives it.
        powers_are_fractions: Whether those are fractions of `p_max`, and not in mW.
    """

    methods: dict[str, dict[str, Any]]
    powers: dict[str, GivenPowers]
    powers_are_fractions: bool

    def to_json(self) -> dict[str, Any]:
        """The form that a study's plan stores. It holds only a hash of each set of powers."""
        hashes = [
            (label, short_hash(powers.values.tobytes())) for label, powers in self.powers.items()
        ]
        stored: dict[str, Any] = {
            "methods": list(self.methods.items()),
            "powers": hashes,
            "shares": self.powers_are_fractions,
        }
        notes = {label: powers.notes for label, powers in self.powers.items() if powers.notes}
        if notes:
            stored["power_notes"] = notes
        return stored

    def save_powers(self, folder: Path) -> None:
        for number, powers in enumerate(self.powers.values(), start=1):
            with writing(folder / f"powers-{number}.npy") as file:
                np.save(file, powers.values)

    @classmethod
    def load(cls, folder: Path, stored: dict[str, Any]) -> Self:
        """Read back what `to_json` and `save_powers` gave.

        Powers that were edited since have another hash, so the folder will refuse the plan.
        """
        powers: dict[str, GivenPowers] = {}
        for number, (label, _) in enumerate(stored["powers"], start=1):
            try:
                values = np.load(folder / f"powers-{number}.npy")
            except (OSError, ValueError, EOFError) as error:
                raise InputError(f"{folder}: cannot read powers-{number}.npy: {error}") from None
            notes = stored.get("power_notes", {}).get(label, ())
            powers[label] = GivenPowers(values, tuple(Notice(code, text) for code, text in notes))
        return cls(dict(stored["methods"]), powers, stored["shares"])

    def power_notices(self) -> list[Notice]:
        """What was assumed in reading the powers."""
        return [
            Notice(note.code, f"the powers {label!r}: {note.text}")
            for label, powers in self.powers.items()
            for note in powers.notes
        ]


def plan_comparison(
    base: Scenario,
    methods: Methods,
    powers: Mapping[str, Any],
    unit: str | None,
    networks: int,
    axes: PowerAxes = None,
) -> tuple[Scenario, ComparisonSpec]:
    """From the arguments of `compare`: the scenario that all methods share, and the entries.

    The keys that tune the scenario's own method, such as its step, are taken out of the scenario.
    That method keeps them if it is among those compared.
    """
    entries = _entries(methods)
    _check_labels([label for label, _ in entries], powers)
    algorithm: dict[str, Any] = base.written.get("algorithm", {})
    tuning = {key: algorithm[key] for key in tuning_keys(algorithm)}

    keys_by_label: dict[str, dict[str, Any]] = {}
    for label, further in entries:
        keys = method_keys(label, further)
        keys_by_label[label] = tuning | keys if keys["method"] == base.method.name else keys

    given_powers = _read_all_powers(base, powers, unit, networks, axes)
    shared = base.changed({f"algorithm.{key}": None for key in tuning if key != "method"})
    if _has_idle_faults(shared, keys_by_label.values()):
        shared = shared.changed({"allow_idle_faults": True})
    return shared, ComparisonSpec(keys_by_label, given_powers, unit == "share")


def _has_idle_faults(shared: Scenario, methods: Iterable[Mapping[str, Any]]) -> bool:
    """Whether the scenario has faults on messages, and some method sends none.

    A single run refuses that as a mistake, but such a method is a fair baseline.
    """
    if not any(fault.on in ("price", "cross_gain") for fault in shared.faults):
        return False
    for keys in methods:
        try:
            shared.changed(scenario_settings(keys))
        except InputError:
            # If the cause is another, it is raised again when the method's trials are planned.
            return True
    return False


def _entries(methods: Methods) -> list[tuple[str, Mapping[str, Any]]]:
    """Each method's label, and the keys beside it. One string may list labels with commas."""
    if not isinstance(methods, Mapping):
        listed = split_outside_brackets(methods, ",") if isinstance(methods, str) else methods
        return [(method_name(method).strip(), {}) for method in listed]
    entries: list[tuple[str, Mapping[str, Any]]] = []
    for label, given in methods.items():
        keys: dict[str, Any] = {"method": given}
        if isinstance(given, Mapping):
            keys = dict(cast(Mapping[str, Any], given))
        if "method" in keys:
            keys["method"] = method_name(keys["method"])
        entries.append((label.strip(), keys))
    return entries


def _check_labels(labels: list[str], powers: Mapping[str, Any]) -> None:
    all_labels = [*labels, *powers]
    if not labels or "" in labels or len(set(all_labels)) < len(all_labels):
        raise InputError(
            "methods: give at least one, and each method and file of powers a name of its own"
        )


def _read_all_powers(
    base: Scenario, sources: Mapping[str, Any], unit: str | None, networks: int, axes: PowerAxes
) -> dict[str, GivenPowers]:
    axes_by_label = axes if isinstance(axes, Mapping) else dict.fromkeys(sources, axes)
    if (axes and not sources) or any(label not in sources for label in axes_by_label):
        raise InputError("--power-axes (power_axes= in Python) is for powers that were not given")
    powers: dict[str, GivenPowers] = {}
    for label, source in sources.items():
        with located(f"the powers {label!r}"):
            powers[label] = read_powers(source, unit, base, networks, axes_by_label.get(label))
    return powers
