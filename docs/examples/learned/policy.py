"""The network of `train.py` as a sinrlab policy. It needs NumPy alone."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import sinrlab

Memory = dict[str, np.ndarray]


def sigmoid(x: np.ndarray) -> np.ndarray:
    return (1 + np.tanh(x / 2)) / 2


@dataclass
class Learned(sinrlab.Policy):
    """A trained message-passing network for the sum rate. Arrays have a row for each link."""

    weights: str = str(Path(__file__).with_name("weights.npz"))
    message_size = 4
    rounds = 2
    batched = True

    def __post_init__(self) -> None:
        with np.load(self.weights) as file:
            self.arrays = {name: file[name].astype(float) for name in file}

    def layer(self, name: str, x: np.ndarray, suffix: str = "") -> np.ndarray:
        return x @ self.arrays[f"{name}.weight{suffix}"].T + self.arrays[f"{name}.bias{suffix}"]

    def features(self, obs: sinrlab.Observation) -> np.ndarray:
        """In units in which the noise and the budget are 1, as they were in training."""
        snr = obs.direct_gain * obs.p_max / obs.noise
        interference = np.log(obs.interference / obs.noise)
        return np.stack(
            [obs.power / obs.p_max, np.sqrt(snr), interference, np.log2(1 + obs.sinr)], 1
        )

    def think(
        self, obs: sinrlab.Observation, memory: Memory, inbox: sinrlab.Inbox, turn: int
    ) -> None:
        """Fold one round's messages into the link's state."""
        own = np.broadcast_to(memory["sent"][:, None], inbox.values.shape)
        gain = np.sqrt(obs.gains_out * (obs.p_max / obs.noise)[:, None])
        edge = np.concatenate([inbox.values, own, gain[..., None], inbox.fresh[..., None]], -1)
        hidden = self.layer("edge_out", self.layer("edge_in", edge).clip(min=0)).clip(min=0)
        hidden[np.arange(len(hidden)), obs.index] = 0
        pooled = [hidden.sum(1) / max(obs.links - 1, 1), hidden.max(1)]
        inputs = np.column_stack([self.features(obs), *pooled, np.full(len(hidden), turn)])

        # This is PyTorch's GRUCell. Each of the two layers gives three parts.
        state = memory["state"]
        of_input = np.split(self.layer("think", inputs, "_ih"), 3, axis=1)
        of_state = np.split(self.layer("think", state, "_hh"), 3, axis=1)
        reset = sigmoid(of_input[0] + of_state[0])
        keep = sigmoid(of_input[1] + of_state[1])
        candidate = np.tanh(of_input[2] + reset * of_state[2])
        memory["state"] = keep * state + (1 - keep) * candidate

    def start(self, obs: sinrlab.Observation) -> Memory:
        rows = len(obs.index)
        state_size = self.arrays["power.weight"].shape[1]
        return {"state": np.zeros((rows, state_size)), "sent": np.zeros((rows, self.message_size))}

    def send(
        self, obs: sinrlab.Observation, memory: Memory, inbox: sinrlab.Inbox | None
    ) -> np.ndarray:
        if inbox is not None:
            self.think(obs, memory, inbox, turn=0)
        inputs = np.column_stack([memory["state"], self.features(obs)])
        memory["sent"] = np.tanh(self.layer("speak", inputs))
        return memory["sent"]

    def act(self, obs: sinrlab.Observation, memory: Memory, inbox: sinrlab.Inbox) -> np.ndarray:
        self.think(obs, memory, inbox, turn=1)
        return obs.p_max * sigmoid(3 * self.layer("power", memory["state"])[:, 0])
