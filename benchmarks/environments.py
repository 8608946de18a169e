"""Steps a second of the environments at ten links, beside bare NumPy ones, in turns within one run.

The bare environments give the same observations, rewards and infos, and have no faults.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from markdown_table import print_heading, print_row

import sinrlab

LINKS = 10
NETWORKS = 256
TURNS = 7
SCENARIO = {
    "channel": {"model": "rayleigh"},
    "layout": {"links": LINKS},
    "defaults": {"noise": "1 mW", "p_max": "1 mW", "utility": "rate"},
    "algorithm": {"slots": 10**6},
}


class BareEnv:
    def __init__(self, gains: np.ndarray) -> None:
        self.direct = np.diag(gains).copy()
        self.cross = gains - np.diag(self.direct)
        self.agents = [f"link_{link + 1}" for link in range(LINKS)]

    def step(self, action: np.ndarray) -> tuple[Any, ...]:
        power = np.clip(np.asarray(action, dtype=float), 0.0, 1.0)
        interference = 1.0 + power @ self.cross
        sinr = self.direct * power / interference
        rate = np.log2(1 + sinr)
        logs = np.log10(1 + np.array([sinr, interference, self.direct, self.cross.max(axis=1)]))
        observation = np.column_stack([power, *logs, np.ones(LINKS)]).astype(np.float32)
        info = {"rate": rate, "sinr": sinr, "power_mw": power}
        return observation.ravel(), float(rate.sum()), False, False, info

    def step_parallel(self, actions: dict[str, np.ndarray]) -> tuple[Any, ...]:
        agents = self.agents
        observation, reward, _, _, info = self.step(np.concatenate([actions[a] for a in agents]))
        infos = {
            agent: {key: float(values[link]) for key, values in info.items()}
            for link, agent in enumerate(agents)
        }
        observations = dict(zip(agents, observation.reshape(LINKS, -1), strict=True))
        flags = dict.fromkeys(agents, False)
        return observations, dict.fromkeys(agents, reward), flags, dict(flags), infos


def steps_per_second(step: Callable[[Any], object], action: object, steps: int) -> float:
    began_at = time.perf_counter()
    for _ in range(steps):
        step(action)
    return steps / (time.perf_counter() - began_at)


def main() -> None:
    central = sinrlab.gym_env(SCENARIO)
    parallel = sinrlab.parallel_env(SCENARIO)
    vector = sinrlab.vector_env(SCENARIO, NETWORKS)
    for env in (central, parallel, vector):
        env.reset()
    bare = BareEnv(central.scenario.gains)
    action = np.full(LINKS, 0.5, np.float32)
    actions = dict(zip(bare.agents, action[:, None], strict=True))
    for ours, theirs in zip(central.step(action)[:2], bare.step(action)[:2], strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6)

    cases = {
        "`gym_env`": (central.step, action, 1, bare.step, action),
        "`parallel_env`": (parallel.step, actions, 1, bare.step_parallel, actions),
        f"`vector_env` of {NETWORKS}": (
            vector.step, np.tile(action, (NETWORKS, 1)), NETWORKS, bare.step, action
        ),
    }  # fmt: skip
    print_heading("Environment", "Steps a second", "Bare NumPy", "Ratio")
    for name, (step, given, networks, bare_step, bare_given) in cases.items():
        turns = [
            (
                networks * steps_per_second(step, given, 2000 if networks == 1 else 200),
                steps_per_second(bare_step, bare_given, 4000),
            )
            for _ in range(TURNS)
        ]
        ours, theirs = np.array(turns).T
        ratio = np.median(ours / theirs)
        print_row(name, f"{np.median(ours):,.0f}", f"{np.median(theirs):,.0f}", f"{ratio:.2f}")


if __name__ == "__main__":
    main()
