"""Empirical risk minimisation in torch: ReLU networks, mean absolute error, mini-batches."""

from itertools import pairwise

import numpy as np
import torch

from pdl.arrays import Array
from pdl.kinds.torque.estimators.network import LAYERS
from pdl.settings.sections.learner import LearnerParams


class Networks(torch.nn.Module):
    """`count` independent networks on one input, which standardise it and scale their outputs."""

    def __init__(
        self, inputs: Array, targets: Array, count: int, hidden: int, generator: torch.Generator
    ) -> None:
        super().__init__()
        spread = inputs.std(axis=0)
        self.mean, self.weight = inputs.mean(axis=0), (spread > 1e-6) / np.maximum(spread, 1e-3)
        self.scale = np.maximum(np.abs(targets).mean(axis=0), 1e-9)
        self.layers = torch.nn.ParameterList()
        sizes = (inputs.shape[1], hidden, hidden, targets.shape[1] // count)
        for before, after in pairwise(sizes):
            for rows in (before, 1):
                uniform = 2 * torch.rand(count, rows, after, generator=generator) - 1
                self.layers.append(torch.nn.Parameter(uniform / before**0.5))

    def standardise(self, inputs: Array) -> torch.Tensor:
        """Raw inputs as the first layer takes them."""
        return torch.tensor((inputs - self.mean) * self.weight, dtype=self.layers[0].dtype)

    def forward(self, standard: torch.Tensor) -> torch.Tensor:
        """Outputs in units of `scale`."""
        w1, b1, w2, b2, w3, b3 = self.layers
        hidden = torch.baddbmm(b1, standard.expand(len(w1), -1, -1), w1).relu()
        outputs = torch.baddbmm(b3, torch.baddbmm(b2, hidden, w2).relu(), w3)
        return outputs.transpose(0, 1).flatten(1)

    def arrays(self) -> dict[str, Array]:
        """The weights for `pdl.kinds.torque.estimators.network`, with both scalings folded in."""
        w1, b1, w2, b2, w3, b3 = (layer.detach().double().numpy() for layer in self.layers)
        w1, scale = w1 * self.weight[:, None], self.scale.reshape(b3.shape)
        folded = (w1, b1 - self.mean[None] @ w1, w2, b2, w3 * scale, b3 * scale)
        return dict(zip(LAYERS, folded, strict=True))


def train(inputs: Array, targets: Array, count: int, params: LearnerParams, seed: int) -> Networks:
    """Fit networks, on one thread so that a seed always gives the same weights."""
    generator, threads = torch.Generator().manual_seed(seed), torch.get_num_threads()
    networks = Networks(inputs, targets, count, params.hidden, generator)
    standard = networks.standardise(inputs)
    wanted = torch.tensor(targets / networks.scale, dtype=torch.float32)
    optimiser = torch.optim.Adam(networks.parameters(), params.learning_rate, fused=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, params.batches)
    torch.set_num_threads(1)
    try:
        for _ in range(params.batches):
            rows = torch.randint(len(standard), (params.batch_size,), generator=generator)
            noise = torch.randn(params.batch_size, standard.shape[1], generator=generator)
            loss = (
                (networks(standard[rows] + params.input_noise * noise) - wanted[rows]).abs().mean()
            )
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            schedule.step()
    finally:
        torch.set_num_threads(threads)
    return networks
