"""Train a message-passing policy for the sum rate in PyTorch, and save its weights.

Every link runs the same small recurrent network. In each of a slot's two rounds it broadcasts four
numbers, and folds what it has heard into its state. The state then gives its next power.
`policy.py` does the same in NumPy, so the two files must be changed together.

Usage: python train.py [WEIGHTS.npz] [STEPS]
"""

import argparse
import time

import numpy as np
import torch
from torch import Tensor, nn

MESSAGE = 4
ROUNDS = 2
STATE = 24
EDGE = 16
SLOTS = 6
NETWORKS_PER_STEP = 32


class Model(nn.Module):
    """Tensors are `[network, link, ...]`. Noise and budgets are 1."""

    def __init__(self) -> None:
        super().__init__()
        features = 4
        self.speak = nn.Linear(STATE + features, MESSAGE)
        self.edge_in = nn.Linear(2 * MESSAGE + 2, EDGE)
        self.edge_out = nn.Linear(EDGE, EDGE)
        self.think = nn.GRUCell(features + 2 * EDGE + 1, STATE)
        self.power = nn.Linear(STATE, 1)

    def message(self, state: Tensor, features: Tensor) -> Tensor:
        return torch.tanh(self.speak(torch.cat([state, features], -1)))

    def pooled(self, own: Tensor, held: Tensor, gains_out: Tensor, fresh: Tensor) -> Tensor:
        """What each link makes of the others' messages, `held[network, link, sender, number]`."""
        links = own.shape[1]
        edge = [
            held,
            own[:, :, None].expand_as(held),
            gains_out.sqrt()[..., None],
            fresh[..., None],
        ]
        hidden = self.edge_out(self.edge_in(torch.cat(edge, -1)).relu()).relu()
        hidden = hidden * (1 - torch.eye(links))[..., None]
        return torch.cat([hidden.sum(2) / max(links - 1, 1), hidden.amax(2)], -1)

    def forward(self, gains: Tensor, loss: float) -> Tensor:
        """The sum rate after each slot, `[slot, network]`. A row of `gains` is a transmitter."""
        networks, links, _ = gains.shape
        direct = gains.diagonal(dim1=1, dim2=2)
        cross = gains * (1 - torch.eye(links))
        power = torch.ones(networks, links)
        state = torch.zeros(networks, links, STATE)
        held = [torch.zeros(networks, links, links, MESSAGE)] * ROUNDS
        sum_rates: list[Tensor] = []
        for slot in range(SLOTS + 1):
            interference = 1 + torch.einsum("nij,ni->nj", cross, power)
            rate = torch.log2(1 + direct * power / interference)
            sum_rates.append(rate.sum(1))
            if slot == SLOTS:
                break
            features = torch.stack([power, direct.sqrt(), interference.log(), rate], -1)
            for turn in range(ROUNDS):
                own = self.message(state, features)
                fresh = torch.rand(networks, links, links) >= loss
                held[turn] = torch.where(fresh[..., None], own[:, None], held[turn])
                heard = self.pooled(own, held[turn], cross, fresh.float())
                inputs = torch.cat([features, heard, torch.full((networks, links, 1), turn)], -1)
                state = self.think(inputs.flatten(0, 1), state.flatten(0, 1)).view_as(state)
            power = torch.sigmoid(3 * self.power(state))[..., 0]
        return torch.stack(sum_rates[1:])


def train(steps: int) -> Model:
    torch.manual_seed(0)
    model = Model()
    optimiser = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 1e-2, total_steps=steps)
    # Later slots count more, but the first should be good too.
    slot_weights = torch.arange(1.0, SLOTS + 1)
    slot_weights /= slot_weights.sum()
    for step in range(steps):
        links = int(torch.randint(8, 23, ()))
        gains = torch.empty(NETWORKS_PER_STEP, links, links).exponential_()
        sum_rates = model(gains, loss=0.3 * (step % 2))
        optimiser.zero_grad()
        (-slot_weights @ sum_rates.mean(1)).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    return model


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Train the network, and save its weights.")
    parser.add_argument("file", nargs="?", default="weights.npz")
    parser.add_argument("steps", nargs="?", default=6000, type=int)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    trained = train(arguments.steps)
    weights = {name: value.numpy() for name, value in trained.state_dict().items()}
    np.savez(arguments.file, **weights)
    count = sum(value.size for value in weights.values())
    print(f"Trained {count:,} weights in {time.process_time():.0f} s of one core.")
