"""Which networks a sweep runs on, and which seeds its trials have on each.

A trial's seed decides its faults, its Doppler fading and its rule's `chance`. Intervals treat the
networks as independent samples, so each network needs seeds of its own. The seeds depend on
neither the method nor the point of the grid, so that trials can be compared in pairs.
"""

import hashlib
import json

from ...coordinator.scenario.schema import Document

# Such a seed has at most 15 digits, which spreadsheets and JSON readers keep exactly.
_SEED_BYTES = 6


def network_keys(spec: Document) -> dict[str, int]:
    """The scenario keys that `--networks` counts through, with their values for network 0."""
    channel = spec.channel
    has_positions = channel.model != "rayleigh"
    keys: dict[str, int] = {}
    if spec.layout is not None and has_positions:
        keys["layout.seed"] = spec.layout.seed
    if channel.index is not None:
        keys["channel.index"] = channel.index
    varies_by_path = channel.shadowing_db or channel.fading != "none" or not has_positions
    if varies_by_path or channel.pilot_assignment == "random":
        keys["channel.seed"] = channel.seed
    return keys


def first_seed(spec: Document, network: int) -> int:
    """The seed of the first trial on one of several networks. The other trials count on from it.

    It is a hash, because a sum would give network 1 of seed 0 the draws of network 0 of seed 1.
    It covers the network's own keys, not its place in the sweep, so a sweep that is run in parts
    has the trials of the whole.
    """
    keys = network_keys(spec)
    identity = [first + network for first in keys.values()] if keys else [network]
    text = json.dumps([spec.seed, *identity])
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:_SEED_BYTES])
