"""Seeded random networks for the convergence benchmark and its tests. Some are infeasible or slack; callers skip those.

Limits are drawn around what a random power vector achieves, from generous to barely reachable, so that they bind.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sinrlab.coordinator.radio.network import Network
from sinrlab.coordinator.radio.propagation import distances, path_gains
from sinrlab.coordinator.reference.objectives.max_min import MaxMin
from sinrlab.coordinator.scenario.schema import Channel, RandomLayout
from sinrlab.nodes.base.numerics import ARRAYS
from sinrlab.nodes.problem.utilities import UtilitySpec, per_link

SIZES = (2, 3, 5, 8, 10, 10, 15, 20, 30, 50, 100, 200)
UTILITIES = (
    UtilitySpec("log"),
    UtilitySpec("loglog"),
    UtilitySpec("alpha", -0.5),
    UtilitySpec("alpha", -1.0),
    UtilitySpec("alpha", -2.0),
)
HARD_SIZES = (2, 3, 4, 5, 8, 10, 10, 15, 20, 20, 30, 50)
HARD_UTILITIES = (*UTILITIES, UtilitySpec("alpha", -4.0))
Rng = np.random.Generator


def _bare(rng: Rng, problem: str, links: int, model: str, channels: int = 1) -> Network:
    """The paper's density and path loss, or device-to-device links under ITU-R P.1411."""
    seed = int(rng.integers(2**32))
    if model == "power_law":
        layout = RandomLayout(links=links, side=30 * (links / 10) ** 0.5, seed=seed)
        noise, p_max = (
            8e-5,
            rng.choice([1.0, 4.0], links) * (1 if channels == 1 else rng.choice([0.02, 1.0])),
        )
    else:
        shortest, longest, side = (2, 65, 500) if rng.random() < 0.5 else (5, 15, 200)
        layout = RandomLayout(
            links=links,
            side=side * (links / 20) ** 0.5,
            shortest=shortest,
            longest=longest,
            seed=seed,
        )
        noise, p_max = 6.3e-11, 1e4
    gains = path_gains(
        Channel(model=model).as_model(), np.maximum(distances(*layout.positions()), 1.0)
    )[None]
    if channels > 1:
        gains = gains * rng.exponential(size=(channels, links, links))
    return Network.from_gains(problem, gains, noise=noise, p_max=p_max)


def _with(network: Network, **fields: object) -> Network:
    return replace(network, links=network.links.changed(**fields))


def _some(rng: Rng, share: float, values: np.ndarray, absent: float) -> np.ndarray:
    return np.where(rng.random(values.shape[-1]) < share, values, absent)


def _db(rng: Rng, low: float, high: float, links: int) -> np.ndarray:
    return 10 ** (rng.uniform(low, high, links) / 10)


def _witness(rng: Rng, network: Network) -> tuple[np.ndarray, np.ndarray]:
    """The SINR and interference of random powers, 0 to 15 dB below the budget."""
    shape = network.links.direct.shape
    power = np.minimum(
        network.links.bounds["mask"].values, network.links.p_max / shape[0]
    ) * 10 ** rng.uniform(-1.5, 0, shape)
    return network.sinr(power), network.interference(power)


def _tastes(rng: Rng, network: Network, utilities: tuple[UtilitySpec, ...] = UTILITIES) -> Network:
    """Weights from 0.01 to 100 in half of the networks; one utility for all links, or one each."""
    links = network.size
    weight = (
        10 ** rng.uniform(-2, 2, links)
        if rng.random() < 0.5
        else np.full(links, 10 ** rng.uniform(-2, 2))
    )
    picks = rng.integers(len(utilities), size=links if rng.random() < 0.3 else 1)
    return _with(
        network, weight=weight, utility=tuple(utilities[pick] for pick in np.resize(picks, links))
    )


def _sharing_limits(rng: Rng, network: Network) -> Network:
    (sinr,), interference = _witness(rng, network)
    links = network.size
    return _with(
        network,
        sinr_min=_some(rng, 0.5, sinr * _db(rng, -6, -0.2, links), 0.0),
        sinr_max=_some(rng, 0.4, sinr * _db(rng, 0, 10, links), np.inf),
        interference_max=_some(rng, 0.3, interference * _db(rng, 0.2, 6, links), np.inf),
    )


def like_the_paper(rng: Rng, links: int) -> Network:
    network = _bare(rng, "sharing", links, "power_law")
    primary = np.arange(links) % 2 == 0
    return _with(
        network,
        weight=np.where(primary, 1.0, 0.5),
        p_max=np.where(primary, 4.0, 1.0),
        p_init=np.where(primary, 0.04, 0.01)[None],
        sinr_min=np.where(primary, 0.0, 1.0),
        sinr_max=np.where(primary, np.inf, rng.choice([10.0, 100.0], links)),
        interference_max=np.where(primary, rng.choice([10**-3.8, 1e-3], links), np.inf)[None],
    )


def device_to_device(rng: Rng, links: int) -> Network:
    network = _bare(rng, "sharing", links, "itu_p1411")
    if rng.random() < 0.5:
        return network
    return _with(
        network,
        sinr_min=np.full(links, 0.03),
        sinr_max=_some(rng, 0.5, np.full(links, 30.0), np.inf),
    )


def sharing(rng: Rng, links: int) -> Network:
    return _tastes(
        rng,
        _sharing_limits(
            rng, _bare(rng, "sharing", links, rng.choice(["power_law", "itu_p1411"]).item())
        ),
    )


def typical(rng: Rng, links: int) -> Network:
    network = _bare(rng, "typical", links, rng.choice(["power_law", "itu_p1411"]).item())
    (sinr,), interference = _witness(rng, network)
    limited = _with(
        network,
        sinr_min=_some(rng, 0.5, sinr * _db(rng, -6, -0.2, links), 0.0),
        interference_max=_some(rng, 0.4, interference * _db(rng, 0.2, 6, links), np.inf),
        received_max=_some(
            rng, 0.4, (1 + sinr) * interference[0] * _db(rng, 0.2, 6, links), np.inf
        ),
    )
    return _tastes(rng, limited)


def channels(rng: Rng, links: int) -> Network:
    count = int(rng.choice([2, 3, 4, 8])) if links <= 50 else 2
    network = _bare(rng, "sharing", links, rng.choice(["power_law", "itu_p1411"]).item(), count)
    budget = np.broadcast_to(network.links.p_max, (count, links))
    network = _with(
        network, mask=_some(rng, 0.5, budget * rng.uniform(0.7 / count, 1, budget.shape), np.inf)
    )
    sinr, interference = _witness(rng, network)
    floors = tuple(UTILITIES[pick] for pick in rng.choice([0, 0, 1, 3], links))
    caps = tuple(
        UtilitySpec(name) for name in rng.choice(["rate", "rate", "log", "linear"], links).tolist()
    )
    limited = _with(
        network,
        qos_min_utility=floors,
        qos_max_utility=caps,
        qos_min=_some(
            rng,
            0.4,
            per_link(floors).value(sinr * _db(rng, -6, -0.2, links), ARRAYS).sum(axis=0),
            -np.inf,
        ),
        qos_max=_some(
            rng,
            0.3,
            per_link(caps).value(sinr * _db(rng, 0, 10, links), ARRAYS).sum(axis=0),
            np.inf,
        ),
        interference_max=_some(rng, 0.2, interference * _db(rng, 0.2, 6, links), np.inf),
        interference_total_max=_some(
            rng, 0.2, interference.sum(axis=0) * _db(rng, 0.2, 6, links), np.inf
        ),
    )
    return _tastes(rng, limited)


def barely_feasible(rng: Rng, links: int) -> Network:
    """Every link must reach an SINR only 0.1 to 1 dB below the best that all can have at once."""
    network = _bare(rng, "sharing", links, rng.choice(["power_law", "itu_p1411"]).item())
    best = network.sinr(MaxMin().solve(network).power).min()
    return _tastes(
        rng, _with(network, sinr_min=np.full(links, best * 10 ** rng.uniform(-0.1, -0.01)))
    )


def _hard(rng: Rng, gains: np.ndarray, noise: float, p_max: float) -> Network:
    """A quarter each: no limits; limits around random powers; floors near the best common SINR; those with caps."""
    network = Network.from_gains("sharing", gains[None], noise=noise, p_max=p_max)
    links, kind = network.size, rng.integers(4)
    if kind == 1:
        network = _sharing_limits(rng, network)
    elif kind > 1:
        power = MaxMin().solve(network).power
        floors = network.sinr(power).min() * _db(rng, -3, -0.2, links if rng.random() < 0.5 else 1)
        network = _with(
            network, sinr_min=_some(rng, rng.choice([0.6, 0.9, 1.0]), np.resize(floors, links), 0.0)
        )
        if kind == 3:
            # The floors leave room to send less, so a cap below this interference can still be met.
            caps = noise + (network.interference(power) - noise) * _db(rng, -6, 3, links)
            network = _with(
                network, interference_max=_some(rng, rng.choice([0.3, 1.0]), caps, np.inf)
            )
    return _tastes(rng, network, HARD_UTILITIES)


def uplink(rng: Rng, links: int) -> Network:
    """One base station hears spread signals, the nearest 60 dB above the farthest."""
    loss_db = np.concatenate([[70.0, 130.0], rng.uniform(70, 130, links - 2)])
    spreading = rng.choice([16.0, 128.0])
    gains = 10 ** (-loss_db[:, None] / 10) * (1 + (spreading - 1) * np.eye(links))
    return _hard(rng, gains, noise=4e-11, p_max=200.0)


def seven_cell(rng: Rng, links: int) -> Network:
    """Stations 500 m apart, with 8 dB of shadowing. Each serves one to three users, on beams that leak 10%."""
    stations = np.append(0, 500 * np.exp(1j * np.pi / 3 * np.arange(6)))
    cell = np.repeat(np.arange(7), 1 if links < 15 else 2 if links < 30 else 3)
    offsets = np.sqrt(rng.uniform(35**2, 250**2, cell.size)) * np.exp(
        2j * np.pi * rng.random(cell.size)
    )
    kilometres = abs(stations[:, None] - stations[cell] - offsets) / 1000
    loss_db = 128.1 + 37.6 * np.log10(kilometres) + rng.normal(0, 8, kilometres.shape)
    leak = np.where((cell[:, None] == cell) & ~np.eye(cell.size, dtype=bool), 0.1, 1.0)
    return _hard(rng, leak * 10 ** (-loss_db[cell] / 10), noise=4e-11, p_max=6300.0)


def chain(rng: Rng, links: int) -> Network:
    """Open or closed to a ring. Each link disturbs the next one, or both its neighbours."""
    onward = np.roll(np.eye(links), 1, axis=1) if rng.random() < 0.5 else np.eye(links, k=1)
    neighbours = np.maximum(onward, onward.T) if rng.random() < 0.5 else onward
    return _hard(
        rng, np.eye(links) + rng.uniform(0.05, 0.6) * neighbours, 10 ** rng.uniform(-4, -1), 1.0
    )


def symmetric(rng: Rng, links: int) -> Network:
    cross = 10 ** rng.uniform(-1, 0.5) / (links - 1)
    return _hard(rng, np.where(np.eye(links), 1.0, cross), 10 ** rng.uniform(-4, -1), 1.0)


def strong_cross(rng: Rng, links: int) -> Network:
    """Every cross gain is 0 to 10 dB above the direct ones."""
    cross = 10 ** rng.uniform(0, 1, (links, links))
    return _hard(rng, np.where(np.eye(links), 1.0, cross), 10 ** rng.uniform(-4, -1), 1.0)


def rayleigh(rng: Rng, links: int) -> Network:
    """Every gain is exponential with mean 1, and the budget is 10 to 40 dB above the noise."""
    return _hard(rng, rng.exponential(size=(links, links)), 10 ** rng.uniform(-4, -1), 1.0)


Families = dict[str, Callable[[Rng, int], Network]]
ORDINARY: Families = {
    "like the paper's": like_the_paper,
    "device-to-device": device_to_device,
    "sharing (3)": sharing,
    "typical (2)": typical,
    "channels (7)": channels,
    "barely feasible": barely_feasible,
}
HARD: Families = {
    "uplink": uplink,
    "seven cells": seven_cell,
    "chains and rings": chain,
    "symmetric": symmetric,
    "strong cross gains": strong_cross,
    "Rayleigh": rayleigh,
}
# A family's place seeds its draws, so a new one goes last.
FAMILIES = ORDINARY | HARD


def draw(family: str, seed: int) -> Network:
    sizes = HARD_SIZES if family in HARD else SIZES
    return FAMILIES[family](
        np.random.default_rng([list(FAMILIES).index(family), seed]), sizes[seed % len(sizes)]
    )
