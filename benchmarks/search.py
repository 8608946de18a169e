"""The method `search` against published global optima, and against WMMSE.

Usage: python benchmarks/search.py optima FILE | faults FILE | wmmse

FILE is an .npz of the data of Matthiesen et al., "Mixed Monotonic Programming for Fast Global
Optimization". It holds `gains[network, receiver, transmitter]`, and `sum_rate_K` for the leading K
links. The rates of sinrlab's last powers are computed here.
"""

import sys
from collections.abc import Mapping, Sequence

import numpy as np
from markdown_table import print_heading, print_row

import sinrlab
from sinrlab.nodes.base.numerics import Array, Value

Data = Mapping[str, Array]
LOSS = "drop:message:probability=0.3"
FAULTS = {
    "Messages 2 to 5 slots late, 30% lost": ["delay:message:delay=2,jitter=3", LOSS],
    "Messages 12 slots late": ["delay:message:delay=12"],
    "70% lost": ["drop:message:probability=0.7"],
    "A third lost, in bursts of 10 slots": ["burst:message:to_bad=0.05,to_good=0.1"],
    "1 dB of noise on messages": ["gaussian:message:std=1,mode=db"],
    "1 dB of noise on the SINR": ["gaussian:sinr:std=1,mode=db"],
    "Links asleep in 20% of slots": ["sleep:probability=0.2"],
    "Half of the links out of range": ["range:message:min_gain_db=18.4"],
}


def sum_rates(
    snr: Array, method: str, weight: Value = 1.0, slots: int = 1000, faults: Sequence[str] = ()
) -> Array:
    """`snr` is `[network, transmitter, receiver]`: the gains for a budget and a noise of 1."""
    result = sinrlab.allocate(
        snr,
        rows="transmitter",
        method=method,
        slots=slots,
        faults=faults,
        weight=weight,
        noise="1 mW",
        p_max="1 mW",
    )
    signal = np.einsum("nii->ni", snr) * result.power_mw
    cross = snr * (1 - np.eye(snr.shape[1]))
    interference = 1 + np.einsum("ni,nij->nj", result.power_mw, cross)
    return (weight * np.log2(1 + signal / interference)).sum(axis=1)


def percent_of_optimum(
    data: Data, links: int, networks: int, method: str, slots: int, faults: Sequence[str]
) -> str:
    snr = 100 * data["gains"][:networks, :links, :links].swapaxes(1, 2)
    optimum = data[f"sum_rate_{links}"][:networks].mean()
    return f"{sum_rates(snr, method, slots=slots, faults=faults).mean() / optimum:.1%}"


def optima(data: Data) -> None:
    print_heading("Method", "10 links", "20 links")
    for name, method, slots, faults in [
        ("`wmmse`, 1,000 slots", "wmmse", 1000, []),
        ("`search`, 100 slots", "search", 100, []),
        ("`search`, 300 slots", "search", 300, []),
        ("`search`, 1,000 slots", "search", 1000, []),
        ("`search`, 1,000 slots, 30% lost", "search", 1000, [LOSS]),
    ]:
        cells = [percent_of_optimum(data, links, 50, method, slots, faults) for links in (10, 20)]
        print_row(name, *cells)


def under_faults(data: Data) -> None:
    print_heading("Fault", "`search`", "`wmmse`")
    for name, acting in FAULTS.items():
        cells = [
            percent_of_optimum(data, 10, 20, method, 1000, acting) for method in ("search", "wmmse")
        ]
        print_row(name, *cells)


def drawn(
    networks: int, channel: Mapping[str, object], layout: Mapping[str, object], snr_db: float
) -> Array:
    """Gains from one of sinrlab's models. `snr_db` is the budget over the noise."""
    documents = [
        {"channel": {**channel, "seed": seed}, "layout": {**layout, "seed": seed}}
        for seed in range(networks)
    ]
    defaults = {"defaults": {"noise": "-100 dBm", "p_max": "20 dBm"}}
    gains = [sinrlab.scenario(document | defaults).gains for document in documents]
    return np.array(gains) * 10 ** (snr_db / 10)


def against_wmmse() -> None:
    rng = np.random.default_rng(2024)
    pairs = {"links": 50, "side": 500, "shortest": 2, "longest": 65}
    device_to_device = drawn(8, {"model": "itu_p1411"}, pairs, 142)
    macro = {"model": "3gpp_macro", "shadowing_db": 8.0, "direction": "uplink"}
    uplink = drawn(8, macro, {"cells": 7, "users_per_cell": 3, "site_distance": 500.0}, 127)
    print_heading("Networks", "Draws", "`wmmse`", "`search`", "Difference")
    for name, snr, is_weighted in [
        ("Rayleigh, 10 links, -10 dB", 0.1 * rng.exponential(size=(20, 10, 10)), False),
        ("Rayleigh, 10 links, 30 dB, weighted", 1e3 * rng.exponential(size=(20, 10, 10)), True),
        ("Rayleigh, 50 links, -10 dB", 0.1 * rng.exponential(size=(4, 50, 50)), False),
        ("Rayleigh, 50 links, 20 dB", 100 * rng.exponential(size=(4, 50, 50)), False),
        ("Device-to-device, 50 links", device_to_device, False),
        ("Device-to-device, 50 links, weighted", device_to_device, True),
        ("Uplink, 7 cells of 3", uplink, False),
        ("Uplink, 7 cells of 3, weighted", uplink, True),
    ]:
        weight = rng.uniform(0.1, 1.0, snr.shape[:2]) if is_weighted else 1.0
        wmmse, search = (sum_rates(snr, method, weight) for method in ("wmmse", "search"))
        error = (search - wmmse).std(ddof=1) / np.sqrt(len(snr))
        difference = f"{(search - wmmse).mean():+.3f} ± {error:.3f}"
        print_row(name, len(snr), f"{wmmse.mean():.3f}", f"{search.mean():.3f}", difference)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["optima", path]:
            optima(np.load(path))
        case ["faults", path]:
            under_faults(np.load(path))
        case ["wmmse"]:
            against_wmmse()
        case _:
            sys.exit(__doc__)
