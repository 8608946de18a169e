"""The mean sum rates on the benchmark of Sun et al. (arXiv 1705.09412), with the default method beside WMMSE.

Every power gain is exponential with mean 1, and noise and budget are 1. Each method takes 100 steps.
"""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")

import click
import numpy as np

from sinrlab.nodes.problem.local import LocalProblem
from sinrlab.nodes.problem.params import LinkParams
from sinrlab.nodes.problem.utilities import UtilitySpec
from sinrlab.nodes.rules.catalogue import Method

STEPS = 100


def sum_rates(method: str, gains: np.ndarray) -> np.ndarray:
    """For `gains[network, transmitter, receiver]`. All networks' links step as one group, which the rules allow since
    they are local; that is far quicker than `sinrlab compare`, and gives the same figures."""
    count, links, _ = gains.shape
    direct, cross = np.einsum("nii->ni", gains), gains * (1 - np.eye(links))
    given = {"noise": 1.0, "p_max": 1.0, "utility": [UtilitySpec("rate")] * direct.size}
    params = LinkParams.build(direct.reshape(1, -1), **given)
    rule = Method(method).build(LocalProblem(params, "sharing"))

    def through(values: np.ndarray, pattern: str) -> np.ndarray:
        return np.einsum(pattern, cross, values.reshape(count, links)).reshape(1, -1)

    state = {name: value + np.zeros((1, direct.size)) for name, value in rule.start().items()}
    for _ in range(STEPS):
        interference = 1 + through(np.exp(state["y"]), "nij,ni->nj")
        price_sum = through(rule.reprice(state, interference), "nij,nj->ni")
        state = rule.step(state, rule.gradient(state, interference, price_sum), interference, price_sum)
    power = np.exp(state["y"])
    return np.log2(1 + params.direct * power / (1 + through(power, "nij,ni->nj"))).reshape(count, links).sum(axis=1)


def _mean(values: np.ndarray) -> str:
    return f"{values.mean():.3f} +- {1.96 * values.std(ddof=1) / np.sqrt(len(values)):.3f}"


@click.command(help=__doc__)
@click.option("--networks", default=10_000)
@click.option("--seed", default=0)
def main(networks: int, seed: int) -> None:
    print("| Links | `wmmse` | `full-power` | `augmented` less `wmmse` |\n" + "|---" * 4 + "|")
    for links in (10, 20, 30):
        gains = np.random.default_rng([seed, links]).exponential(size=(networks, links, links))
        with np.errstate(all="ignore"):
            wmmse, full, default = (sum_rates(method, gains) for method in ("wmmse", "full-power", "augmented"))
        print(f"| {links} | {_mean(wmmse)} | {_mean(full)} | {_mean(default - wmmse)} |", flush=True)


if __name__ == "__main__":
    main()
