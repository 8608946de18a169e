"""Seeded random networks for the convergence benchmark and its tests.

Constraints are drawn around what random powers achieve, from generous to barely reachable, so that
they bind. Some networks are infeasible or have a slack relaxation, and callers skip those. Powers
are in mW. A seed gives the same network only while the draws stay in their order.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sinrlab.coordinator.radio.network import Network
from sinrlab.coordinator.radio.propagation import distances, path_gains
from sinrlab.coordinator.reference.objectives.max_min import MaxMin
from sinrlab.coordinator.scenario.schema.channel import Channel, RandomLayout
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


def _unconstrained(rng: Rng, problem: str, links: int, model: str, channels: int = 1) -> Network:
    """Links with the paper's density and path loss, or device-to-device ones under ITU-R P.1411."""
    seed = int(rng.integers(2**32))
    if model == "power_law":
        layout = RandomLayout(links=links, side=30 * (links / 10) ** 0.5, seed=seed)
        noise = 8e-5
        p_max = rng.choice([1.0, 4.0], links)
        if channels > 1:
            p_max = p_max * rng.choice([0.02, 1.0])
    else:
        shortest, longest, side = (2, 65, 500) if rng.random() < 0.5 else (5, 15, 200)
        side *= (links / 20) ** 0.5
        layout = RandomLayout(links=links, side=side, shortest=shortest, longest=longest, seed=seed)
        noise = 6.3e-11
        p_max = 1e4
    metres = np.maximum(distances(*layout.positions()), 1.0)
    gains = path_gains(Channel(model=model).as_model(), metres)[None]
    if channels > 1:
        gains = gains * rng.exponential(size=(channels, links, links))
    return Network.from_gains(problem, gains, noise=noise, p_max=p_max)


def _random_model(rng: Rng) -> str:
    return rng.choice(["power_law", "itu_p1411"]).item()


def _with(network: Network, **fields: object) -> Network:
    """The network with these parameters of its links changed."""
    return replace(network, links=network.links.changed(**fields))


def _for_some_links(rng: Rng, fraction: float, values: np.ndarray, absent: float) -> np.ndarray:
    """The values for about this fraction of the links, and `absent` for the others."""
    return np.where(rng.random(values.shape[-1]) < fraction, values, absent)


def _random_factors(rng: Rng, low_db: float, high_db: float, count: int) -> np.ndarray:
    """Linear factors that are uniform in dB."""
    return 10 ** (rng.uniform(low_db, high_db, count) / 10)


def _just_below(rng: Rng, values: np.ndarray) -> np.ndarray:
    """Minima that the values meet, by 0.2 to 6 dB."""
    return values * _random_factors(rng, -6, -0.2, values.shape[-1])


def _just_above(rng: Rng, values: np.ndarray) -> np.ndarray:
    """Maxima that the values meet, by 0.2 to 6 dB."""
    return values * _random_factors(rng, 0.2, 6, values.shape[-1])


def _random_reception(rng: Rng, network: Network) -> tuple[np.ndarray, np.ndarray]:
    """The SINR and interference, `[channel, link]`, of random powers 0 to 15 dB under budget."""
    params = network.links
    shape = params.direct.shape
    budget = np.minimum(params.bounds["mask"].values, params.p_max / shape[0])
    power = budget * 10 ** rng.uniform(-1.5, 0, shape)
    return network.sinr(power), network.interference(power)


def _with_random_utilities(
    rng: Rng, network: Network, utilities: tuple[UtilitySpec, ...] = UTILITIES
) -> Network:
    """Draw weights from 0.01 to 100, and utilities. Either may be common to all links."""
    links = network.size
    if rng.random() < 0.5:
        weight = 10 ** rng.uniform(-2, 2, links)
    else:
        weight = np.full(links, 10 ** rng.uniform(-2, 2))
    picks = rng.integers(len(utilities), size=links if rng.random() < 0.3 else 1)
    utility = tuple(utilities[pick] for pick in np.resize(picks, links))
    return _with(network, weight=weight, utility=utility)


def _with_sharing_constraints(rng: Rng, network: Network) -> Network:
    (sinr,), interference = _random_reception(rng, network)
    return _with(
        network,
        sinr_min=_for_some_links(rng, 0.5, _just_below(rng, sinr), 0.0),
        sinr_max=_for_some_links(rng, 0.4, sinr * _random_factors(rng, 0, 10, len(sinr)), np.inf),
        interference_max=_for_some_links(rng, 0.3, _just_above(rng, interference), np.inf),
    )


def like_the_paper(rng: Rng, links: int) -> Network:
    """Primary and secondary users in turn, with the paper's weights, budgets and constraints."""
    network = _unconstrained(rng, "sharing", links, "power_law")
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
    """Links under ITU-R P.1411. Half of the networks constrain the SINRs."""
    network = _unconstrained(rng, "sharing", links, "itu_p1411")
    if rng.random() < 0.5:
        return network
    sinr_max = _for_some_links(rng, 0.5, np.full(links, 30.0), np.inf)
    return _with(network, sinr_min=np.full(links, 0.03), sinr_max=sinr_max)


def sharing(rng: Rng, links: int) -> Network:
    """The paper's problem (3): a minimum and a maximum SINR, and a maximum interference."""
    network = _unconstrained(rng, "sharing", links, _random_model(rng))
    network = _with_sharing_constraints(rng, network)
    return _with_random_utilities(rng, network)


def typical(rng: Rng, links: int) -> Network:
    """The paper's problem (2): a minimum SINR, and a maximum interference and received power."""
    network = _unconstrained(rng, "typical", links, _random_model(rng))
    (sinr,), interference = _random_reception(rng, network)
    received = (1 + sinr) * interference[0]
    network = _with(
        network,
        sinr_min=_for_some_links(rng, 0.5, _just_below(rng, sinr), 0.0),
        interference_max=_for_some_links(rng, 0.4, _just_above(rng, interference), np.inf),
        received_max=_for_some_links(rng, 0.4, _just_above(rng, received), np.inf),
    )
    return _with_random_utilities(rng, network)


def _quality(utilities: tuple[UtilitySpec, ...], sinr: np.ndarray) -> np.ndarray:
    """`[link]`: each link's utility of its SINR, summed over the channels."""
    return per_link(utilities).value(sinr, ARRAYS).sum(axis=0)


def channels(rng: Rng, links: int) -> Network:
    """The paper's problem (7): several channels, with masks and constraints on sums over them."""
    count = int(rng.choice([2, 3, 4, 8])) if links <= 50 else 2
    network = _unconstrained(rng, "sharing", links, _random_model(rng), count)
    budget = np.broadcast_to(network.links.p_max, (count, links))
    mask = budget * rng.uniform(0.7 / count, 1, budget.shape)
    network = _with(network, mask=_for_some_links(rng, 0.5, mask, np.inf))

    sinr, interference = _random_reception(rng, network)
    min_utilities = tuple(UTILITIES[pick] for pick in rng.choice([0, 0, 1, 3], links))
    max_names = rng.choice(["rate", "rate", "log", "linear"], links).tolist()
    max_utilities = tuple(UtilitySpec(name) for name in max_names)
    qos_min = _quality(min_utilities, _just_below(rng, sinr))
    qos_min = _for_some_links(rng, 0.4, qos_min, -np.inf)
    qos_max = _quality(max_utilities, sinr * _random_factors(rng, 0, 10, links))
    qos_max = _for_some_links(rng, 0.3, qos_max, np.inf)
    total = interference.sum(axis=0)
    network = _with(
        network,
        qos_min_utility=min_utilities,
        qos_max_utility=max_utilities,
        qos_min=qos_min,
        qos_max=qos_max,
        interference_max=_for_some_links(rng, 0.2, _just_above(rng, interference), np.inf),
        interference_total_max=_for_some_links(rng, 0.2, _just_above(rng, total), np.inf),
    )
    return _with_random_utilities(rng, network)


def barely_feasible(rng: Rng, links: int) -> Network:
    """Every link must reach an SINR only 0.1 to 1 dB below the best that all can have at once."""
    network = _unconstrained(rng, "sharing", links, _random_model(rng))
    best = network.sinr(MaxMin().solve(network).power).min()
    network = _with(network, sinr_min=np.full(links, best * 10 ** rng.uniform(-0.1, -0.01)))
    return _with_random_utilities(rng, network)


def _with_tight_constraints(rng: Rng, network: Network, limit_interference: bool) -> Network:
    """Minimum SINRs 0.2 to 3 dB under the best common one, and perhaps maximum interferences."""
    links = network.size
    power = MaxMin().solve(network).power
    distinct_minima = links if rng.random() < 0.5 else 1
    minima = network.sinr(power).min() * _random_factors(rng, -3, -0.2, distinct_minima)
    fraction = rng.choice([0.6, 0.9, 1.0])
    network = _with(network, sinr_min=_for_some_links(rng, fraction, np.resize(minima, links), 0.0))
    if not limit_interference:
        return network
    # The minima leave room to send less, so a maximum below this interference can still be met.
    noise = network.links.noise
    maxima = noise + (network.interference(power) - noise) * _random_factors(rng, -6, 3, links)
    fraction = rng.choice([0.3, 1.0])
    return _with(network, interference_max=_for_some_links(rng, fraction, maxima, np.inf))


def _hard_network(rng: Rng, gains: np.ndarray, noise: float, p_max: float) -> Network:
    """A network on these gains, with one of four equally likely kinds of constraints."""
    network = Network.from_gains("sharing", gains[None], noise=noise, p_max=p_max)
    kind = ("none", "sharing", "tight SINR", "tight SINR and interference")[rng.integers(4)]
    if kind == "sharing":
        network = _with_sharing_constraints(rng, network)
    elif kind != "none":
        network = _with_tight_constraints(rng, network, limit_interference=kind != "tight SINR")
    return _with_random_utilities(rng, network, HARD_UTILITIES)


def _normalised_hard_network(rng: Rng, gains: np.ndarray) -> Network:
    """A `_hard_network` whose budget is 1, and 10 to 40 dB above the noise."""
    return _hard_network(rng, gains, noise=10 ** rng.uniform(-4, -1), p_max=1.0)


def uplink(rng: Rng, links: int) -> Network:
    """One base station hears spread signals, the nearest 60 dB above the farthest."""
    loss_db = np.concatenate([[70.0, 130.0], rng.uniform(70, 130, links - 2)])
    spreading = rng.choice([16.0, 128.0])
    gains = 10 ** (-loss_db[:, None] / 10) * (1 + (spreading - 1) * np.eye(links))
    return _hard_network(rng, gains, noise=4e-11, p_max=200.0)


def seven_cell(rng: Rng, links: int) -> Network:
    """Stations 500 m apart, with 8 dB of shadowing.

    Each serves one to three users, by the size asked for, on beams that leak 10% to each other.
    """
    users_per_cell = min(links // 15 + 1, 3)
    # Positions are complex numbers, in metres.
    stations = np.append(0, 500 * np.exp(1j * np.pi / 3 * np.arange(6)))
    cell = np.repeat(np.arange(7), users_per_cell)
    radii = np.sqrt(rng.uniform(35**2, 250**2, cell.size))
    offsets = radii * np.exp(2j * np.pi * rng.random(cell.size))
    kilometres = abs(stations[:, None] - stations[cell] - offsets) / 1000
    loss_db = 128.1 + 37.6 * np.log10(kilometres) + rng.normal(0, 8, kilometres.shape)
    leak = np.where((cell[:, None] == cell) & ~np.eye(cell.size, dtype=bool), 0.1, 1.0)
    return _hard_network(rng, leak * 10 ** (-loss_db[cell] / 10), noise=4e-11, p_max=6300.0)


def chain(rng: Rng, links: int) -> Network:
    """An open chain or a ring. Each link disturbs the next one, or both its neighbours."""
    onward = np.roll(np.eye(links), 1, axis=1) if rng.random() < 0.5 else np.eye(links, k=1)
    neighbours = np.maximum(onward, onward.T) if rng.random() < 0.5 else onward
    return _normalised_hard_network(rng, np.eye(links) + rng.uniform(0.05, 0.6) * neighbours)


def symmetric(rng: Rng, links: int) -> Network:
    """All cross gains are equal."""
    cross = 10 ** rng.uniform(-1, 0.5) / (links - 1)
    return _normalised_hard_network(rng, np.where(np.eye(links), 1.0, cross))


def strong_cross(rng: Rng, links: int) -> Network:
    """Every cross gain is 0 to 10 dB above the direct ones."""
    cross = 10 ** rng.uniform(0, 1, (links, links))
    return _normalised_hard_network(rng, np.where(np.eye(links), 1.0, cross))


def rayleigh(rng: Rng, links: int) -> Network:
    """Every gain is exponential with mean 1."""
    return _normalised_hard_network(rng, rng.exponential(size=(links, links)))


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
    """One network of a family. Consecutive seeds go through the sizes in turn."""
    sizes = HARD_SIZES if family in HARD else SIZES
    rng = np.random.default_rng([list(FAMILIES).index(family), seed])
    return FAMILIES[family](rng, sizes[seed % len(sizes)])
