"""Policies and networks that several test modules share."""

import numpy as np

import sinrlab.launch as sinrlab


def network(links=4, channels=1, seed=0, **tables):
    shape = (links, links) if channels == 1 else (channels, links, links)
    gains = np.random.default_rng(seed).exponential(size=shape)
    return {
        "channels": channels,
        "channel": {"gains": gains.tolist(), "rows": "transmitter"},
        "defaults": {"noise": "0.1 mW", "p_max": "2 mW", "utility": "rate"},
    } | tables


class Gossip(sinrlab.Policy):
    """It uses all that a policy has: two rounds, signed numbers, ages, memory and random draws."""

    message_size = 3
    rounds = 2

    def start(self, obs):
        return {"level": 0.0, "seen": np.zeros(3), "draws": [obs.rng.random()]}

    def send(self, obs, memory, inbox):
        if inbox is None:
            return [np.sum(obs.sinr) - 1, -obs.index, obs.rng.normal()]
        memory["seen"] += np.atleast_2d(obs.gains_out)[0] @ inbox.values
        return np.tanh(memory["seen"]) * inbox.fresh.sum()

    def act(self, obs, memory, inbox):
        heard = inbox.values.sum(axis=1) / (1 + inbox.age)
        memory["level"] = 0.5 * memory["level"] + heard.sum() + obs.rng.normal()
        fraction = 1 / (1 + np.exp(-memory["level"] - memory["draws"][0]))
        return obs.mask * fraction / np.size(obs.mask)


class Pricing(sinrlab.Policy):
    """A power that falls with the signed prices of the others."""

    message_size = 2

    def start(self, obs):
        return {"cost": 0.0}

    def send(self, obs, memory, inbox):
        return [obs.sinr / obs.interference, -obs.power]

    def act(self, obs, memory, inbox):
        memory["cost"] = 0.5 * memory["cost"] + obs.gains_out @ inbox.values[:, 0]
        return obs.p_max / (1 + memory["cost"] + 0.1 * inbox.values[:, 1].sum() ** 2)


class BatchedPricing(sinrlab.Policy):
    """`Pricing` for many links at once."""

    message_size = 2
    batched = True

    def start(self, obs):
        return {"cost": np.zeros_like(obs.power)}

    def send(self, obs, memory, inbox):
        return np.stack([obs.sinr / obs.interference, -obs.power], axis=1)

    def act(self, obs, memory, inbox):
        paid = (obs.gains_out * inbox.values[..., 0]).sum(axis=1)
        memory["cost"] = 0.5 * memory["cost"] + paid
        return obs.p_max / (1 + memory["cost"] + 0.1 * inbox.values[..., 1].sum(axis=1) ** 2)


def powers(run):
    return run.series()["on_air_mw"]
