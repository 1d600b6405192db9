"""Pooled training and the peers, with all nodes in one process."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import torch
from cells import Cell
from torch import Tensor, nn
from torch.nn.functional import cross_entropy
from torch.optim.lr_scheduler import LambdaLR


def pooled(cell: Cell, folder: Path, seed: int) -> float:
    """One model, on batches as large as all the nodes' together."""
    pictures, labels = cell.data(folder, "train")
    torch.manual_seed(seed)
    model = cell.model()
    optimiser = cell.optimiser(model.parameters())
    schedule = LambdaLR(optimiser, cell.rate_factor)
    for batch in torch.randint(len(labels), (cell.steps * cell.rounds, cell.nodes * cell.batch)):
        optimiser.zero_grad()
        torch.autograd.backward(cross_entropy(model(pictures[batch]), labels[batch]))
        optimiser.step()
        schedule.step()
    return cell.accuracy(model, folder)


@dataclass(frozen=True)
class Peer:
    """FedAvg, or on a ring its form between neighbours. SCAFFOLD sends twice the bytes."""

    # "Adam", "SGD" with a momentum of 0.9, or "SCAFFOLD", whose steps are plain.
    steps: str
    rate: float
    round_momentum: float = 0.0

    def __str__(self) -> str:
        momentum = f", momentum {self.round_momentum} across rounds" * bool(self.round_momentum)
        return f"{self.steps} at {self.rate}{momentum}"

    def optimiser(self, parameters: list[Tensor]) -> torch.optim.Optimizer:
        if self.steps == "Adam":
            return torch.optim.Adam(parameters, self.rate, fused=True)
        return torch.optim.SGD(parameters, self.rate, momentum=0.9 * (self.steps == "SGD"))

    def train(self, cell: Cell, folder: Path, seed: int) -> float:
        pictures, labels = cell.data(folder, "train")
        shards = cell.deal(labels, seed)
        shares = torch.tensor([len(rows) / len(labels) for rows in shards])
        torch.manual_seed(seed)
        model = cell.model()
        stacked, buffers = torch.func.stack_module_state([copy.deepcopy(model) for _ in shards])
        forward = _on_each_node(model)
        parameters = list(stacked.values())
        optimiser = self.optimiser(parameters)
        schedule, mix = LambdaLR(optimiser, cell.rate_factor), _mixing(cell, shares)
        starts, mixed = ([p.detach().clone() for p in parameters] for _ in range(2))
        # SCAFFOLD's c − c_n.
        controls = [torch.zeros_like(p) for p in starts]
        for _ in range(cell.rounds):
            size, rates = (cell.steps, cell.batch), 0.0
            for batch in torch.stack([rows[torch.randint(len(rows), size)] for rows in shards], 1):
                optimiser.zero_grad()
                scores = forward({**stacked, **buffers}, pictures[batch]).flatten(0, 1)
                torch.autograd.backward(cell.nodes * cross_entropy(scores, labels[batch].flatten()))
                for parameter, control in zip(parameters, controls):
                    if self.steps == "SCAFFOLD" and parameter.grad is not None:
                        parameter.grad += control
                rates += optimiser.param_groups[0]["lr"]
                optimiser.step()
                schedule.step()
            for z, start, last, control in zip(
                (p.data for p in parameters), starts, mixed, controls
            ):
                gradients = (start - z) / rates
                control += mix(gradients) - gradients
                mean = mix(z)
                z.copy_(mean + self.round_momentum * (mean - last))
                start.copy_(z)
                last.copy_(mean)
            for statistic in filter(torch.is_floating_point, buffers.values()):
                statistic.copy_(mix(statistic))
            if not all(mean.isfinite().all() for mean in mixed):
                return 0.0
        state = {**dict(zip(stacked, mixed)), **buffers}.items()
        model.load_state_dict({k: torch.tensordot(shares, v.float(), 1) for k, v in state})
        return cell.accuracy(model, folder)


def _on_each_node(model: nn.Module) -> Callable[[dict[str, Tensor], Tensor], Tensor]:
    """The scores of stacked models. `vmap` is the faster way only for linear layers."""
    call = partial(torch.func.functional_call, model)

    def in_turn(stacked: dict[str, Tensor], pictures: Tensor) -> Tensor:
        nodes = zip(*(v.unbind() for v in stacked.values()))
        return torch.stack([call(dict(zip(stacked, own)), x) for own, x in zip(nodes, pictures)])

    is_mlp = not any(isinstance(m, (nn.Conv2d, nn.LayerNorm)) for m in model.modules())
    return torch.vmap(call) if is_mlp else in_turn


def _mixing(cell: Cell, shares: Tensor) -> Callable[[Tensor], Tensor]:
    if cell.graph == "ring":
        return lambda z: (z.roll(1, 0) + z + z.roll(-1, 0)) / 3
    return lambda z: torch.tensordot(shares, z, 1).expand_as(z)


PEERS = [
    *(Peer("SGD", rate, momentum) for rate in (0.003, 0.01, 0.03, 0.1) for momentum in (0.0, 0.8)),
    *(Peer("Adam", 0.001, momentum) for momentum in (0.0, 0.8)),
    *(Peer("SCAFFOLD", rate, momentum) for rate in (0.03, 0.1) for momentum in (0.0, 0.8)),
]
