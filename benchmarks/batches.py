"""The time that `allocate` takes on many networks, beside another way to get the same numbers."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import plain_wmmse
from markdown_table import print_heading, print_row

import sinrlab

LINKS = 10


class Priced(sinrlab.Policy):
    """Each link moves halfway to its best response. The same code serves one link or a batch."""

    message_size = 1

    def send(self, obs: sinrlab.Observation, memory: dict, inbox: None) -> np.ndarray:
        return np.expand_dims(obs.sinr / (1 + obs.sinr) / obs.interference, -1)

    def act(self, obs: sinrlab.Observation, memory: dict, inbox: sinrlab.Inbox) -> np.ndarray:
        cost = (obs.gains_out * inbox.values[..., 0]).sum(axis=-1)
        wanted = 1 / (cost + 1e-12) - obs.interference / obs.direct_gain
        return (obs.power + np.clip(wanted, 0, obs.p_max)) / 2


class BatchedPriced(Priced):
    batched = True


def sum_rates(gains: np.ndarray, method: str | type[sinrlab.Policy], slots: int) -> np.ndarray:
    radios = {"rows": "transmitter", "noise": "1 mW", "p_max": "1 mW"}
    return sinrlab.allocate(gains, method=method, slots=slots, **radios).sum_rate


def seconds_of(work: Callable[[], np.ndarray]) -> float:
    began_at = time.perf_counter()
    work()
    return time.perf_counter() - began_at


def compare(
    name: str, first: Callable[[], np.ndarray], second: Callable[[], np.ndarray], turns: int
) -> None:
    np.testing.assert_allclose(first(), second(), rtol=1e-6)
    seconds = np.array([(seconds_of(first), seconds_of(second)) for _ in range(turns)])
    ratio = np.median(seconds[:, 0] / seconds[:, 1])
    print_row(name, *(f"{median:.3g}" for median in np.median(seconds, axis=0)), f"{ratio:.3g}")


def main() -> None:
    gains = np.random.default_rng(0).exponential(size=(10_000, LINKS, LINKS))
    print_heading("First and second", "First, s", "Second, s", "Ratio")
    compare(
        "`wmmse`, and a plain NumPy loop",
        partial(sum_rates, gains, "wmmse", 100),
        partial(plain_wmmse.sum_rates, gains, 100),
        turns=9,
    )
    compare(
        "A policy for one link, and batched",
        partial(sum_rates, gains[:1000], Priced, 10),
        partial(sum_rates, gains[:1000], BatchedPriced, 10),
        turns=3,
    )


if __name__ == "__main__":
    main()
