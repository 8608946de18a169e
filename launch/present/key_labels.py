"""What a figure or a LaTeX table calls a varied scenario key."""

import tomllib
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeAlias

from ...coordinator.scenario.settings import value_text


class KeyLabel(NamedTuple):
    """A key in plain words. `unit` is that of its plain numbers, since a quantity has its own."""

    words: str
    unit: str = ""

    @property
    def text(self) -> str:
        """As on an axis or above a column."""
        return f"{self.words} ({self.unit})" if self.unit else self.words

    def with_value(self, value: object) -> str:
        """As above a panel."""
        return f"{self.words}: {value_text(value)} {self.unit}".rstrip()


KeyLabels: TypeAlias = Mapping[str, KeyLabel]
_FaultKeys: TypeAlias = Mapping[str, object]

_LABELS = {
    "bandwidth": KeyLabel("Bandwidth"),
    "channels": KeyLabel("Number of channels"),
    "algorithm.exchange": KeyLabel("Exchange of prices"),
    "algorithm.forgetting": KeyLabel("Forgetting factor"),
    "algorithm.method": KeyLabel("Method"),
    "algorithm.protect_margin_db": KeyLabel("Protection margin", "dB"),
    "algorithm.protect_outage": KeyLabel("Outage target"),
    "algorithm.slots": KeyLabel("Number of slots"),
    "algorithm.step": KeyLabel("Step size"),
    "channel.exponent": KeyLabel("Path-loss exponent"),
    "channel.frequency_ghz": KeyLabel("Carrier frequency", "GHz"),
    "channel.index": KeyLabel("Network"),
    "channel.pilot_power": KeyLabel("Pilot power"),
    "channel.pilots": KeyLabel("Number of pilots"),
    "channel.shadowing_db": KeyLabel("Shadowing deviation", "dB"),
    "channel.station_p_max": KeyLabel("Maximum power of a station"),
    "dynamics.doppler": KeyLabel("Doppler frequency", "cycles per slot"),
    "dynamics.rice_k": KeyLabel("Rice factor"),
    "dynamics.training_interval": KeyLabel("Training interval", "slots"),
    "layout.access_points": KeyLabel("Number of access points"),
    "layout.cells": KeyLabel("Number of cells"),
    "layout.links": KeyLabel("Number of links"),
    "layout.longest": KeyLabel("Longest link", "m"),
    "layout.shortest": KeyLabel("Shortest link", "m"),
    "layout.side": KeyLabel("Side of the area", "m"),
    "layout.site_distance": KeyLabel("Inter-site distance", "m"),
    "layout.users_per_cell": KeyLabel("Users per cell"),
    "receiver.max_age": KeyLabel("Maximum age of a value", "slots"),
    "receiver.outlier_db": KeyLabel("Outlier threshold", "dB"),
}
_LINK_LABELS = {
    "amplifier_efficiency": KeyLabel("Amplifier efficiency"),
    "circuit_power": KeyLabel("Circuit power"),
    "interference_max": KeyLabel("Interference limit"),
    "mean_rate_min": KeyLabel("Minimum mean rate", "bit/s/Hz"),
    "noise": KeyLabel("Noise"),
    "p_init": KeyLabel("Initial power"),
    "p_max": KeyLabel("Maximum power"),
    "p_min": KeyLabel("Minimum power"),
    "sinr_cap": KeyLabel("SINR cap"),
    "sinr_max": KeyLabel("Maximum SINR"),
    "sinr_min": KeyLabel("Minimum SINR"),
    "snr_gap": KeyLabel("SNR gap"),
    "utility": KeyLabel("Utility"),
    "weight": KeyLabel("Weight"),
}
# By the kind of fault and its key.
_FAULT_LABELS = {
    ("bit_flip", "probability"): KeyLabel("Probability of a bit flip"),
    ("burst", "to_bad"): KeyLabel("Probability that a burst starts"),
    ("burst", "to_good"): KeyLabel("Probability that a burst ends"),
    ("delay", "delay"): KeyLabel("Delay", "slots"),
    ("delay", "jitter"): KeyLabel("Jitter", "slots"),
    ("drop", "probability"): KeyLabel("Loss probability"),
    ("lie", "factor"): KeyLabel("Factor on the false price"),
    ("quantise", "bits"): KeyLabel("Quantiser resolution", "bits"),
    ("range", "distance"): KeyLabel("Range of messages", "m"),
    ("sleep", "probability"): KeyLabel("Sleep probability"),
}
# The unit of these depends on the fault's `mode`.
_ERROR_SIZES = {
    ("bias", "value"): "Bias",
    ("gaussian", "mean"): "Mean error",
    ("gaussian", "std"): "Error deviation",
    ("worst_case", "bound"): "Error bound",
}
_TARGETS = {"price": "prices", "message": "messages", "sinr": "SINR", "cross_gain": "cross gains"}


def _fault_label(fault: _FaultKeys, name: str) -> KeyLabel | None:
    kind_and_key = (str(fault.get("kind")), name)
    if kind_and_key == ("quantise", "step"):
        return KeyLabel("Quantiser step", "dB" if fault.get("scale") == "log" else "")
    if kind_and_key not in _ERROR_SIZES:
        return _FAULT_LABELS.get(kind_and_key)
    words = _ERROR_SIZES[kind_and_key]
    target = _TARGETS.get(str(fault.get("on")))
    unit = {"db": "dB", "relative": "relative"}.get(str(fault.get("mode")), "")
    return KeyLabel(f"{words} of the {target}" if target else words, unit)


def _plain_label(key: str, faults: Mapping[str, _FaultKeys]) -> KeyLabel | None:
    """`faults` are by their place in the scenario, such as "faults.1"."""
    table, _, name = key.rpartition(".")
    if table in faults:
        return _fault_label(faults[table], name)
    if table == "defaults":
        return _LINK_LABELS.get(name)
    section, _, link = table.partition(".")
    if section == "links" and link.isdigit() and name in _LINK_LABELS:
        words, unit = _LINK_LABELS[name]
        return KeyLabel(f"{words} of link {link}", unit)
    return _LABELS.get(key)


def _stored_faults(folder: Path, varied: Sequence[str]) -> dict[str, _FaultKeys]:
    """Each fault of a study by its place, with those of its keys that hold in every trial."""
    entries: list[_FaultKeys] = []
    # Without the file, the keys of faults only go without their plain labels.
    with suppress(OSError, ValueError):
        entries = tomllib.loads((folder / "scenario.toml").read_text("utf-8")).get("faults", [])
    faults: dict[str, _FaultKeys] = {}
    for number, entry in enumerate(entries, start=1):
        place = f"faults.{number}"
        if "faults" not in varied and place not in varied:
            faults[place] = {key: entry[key] for key in entry if f"{place}.{key}" not in varied}
    return faults


def key_labels(keys: Sequence[str], folder: Path) -> dict[str, KeyLabel]:
    """The label of each varied key of the study in this folder.

    A key stands for itself if it has no plain label, or shares that with another varied key.
    """
    faults = _stored_faults(folder, keys)
    labels = {key: _plain_label(key, faults) or KeyLabel(key) for key in keys}
    uses = Counter(label.words for label in labels.values())
    return {
        key: label if uses[label.words] == 1 else KeyLabel(key) for key, label in labels.items()
    }
