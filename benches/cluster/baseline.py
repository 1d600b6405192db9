"""One rank of a PyTorch baseline, under mpirun: python baseline.py METHOD RUN_DIR STEPS [TARGET].

It goes on from the solution of a dppsp run, on like shards and by the same recipe. `ddp` is
DistributedDataParallel, and `ddp-powersgd` compresses its gradients.

With a TARGET score, the networks are compiled, and training stops once it has that score. Rank 0
prints the seconds that the steps took, without compiling and scoring, and the last score if any.
"""

import copy
import gzip
import json
import math
import os
import sys
import time
from pathlib import Path

import numpy as np
import torch
from jobs import FIRST_SCORE, SCORE_EVERY
from networks import Table, configuration, saved_players
from recipe import PENALTY_EVERY, Update, loss, penalty
from runs import IMAGE, PIXELS, call
from torch import Tensor, nn
from torch.distributed.algorithms.ddp_comm_hooks import powerSGD_hook as power_sgd
from torch.nn.parallel import DistributedDataParallel

AVERAGE_EVERY = 16
SCORED_SAMPLES = 5000
POWER_SGD_RANK = 4


def idx_values(folder: Path, name: str, header: int) -> Tensor:
    [path] = sorted(folder.glob(f"{name}*"))[:1]
    content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    return torch.frombuffer(bytearray(content[header:]), dtype=torch.uint8)


def shard(data: Table, rank: int, ranks: int) -> tuple[Tensor, Tensor]:
    images = idx_values(Path(data["path"]), "train-images", 16).view(-1, PIXELS)
    labels = idx_values(Path(data["path"]), "train-labels", 8).long()
    order = labels.argsort(stable=True) if data["split"] == "by-label" else torch.arange(len(labels))
    own = order.chunk(ranks)[rank]
    return images[own], labels[own]


@torch.no_grad()
def score(average: nn.Module, noise: int, labels: Tensor, run: Path) -> float:
    """Each rank draws its share of the samples as one batch, for the classes that it has."""
    rank, ranks = torch.distributed.get_rank(), torch.distributed.get_world_size()
    count, result = math.ceil(SCORED_SAMPLES / ranks), torch.zeros(())
    inputs = torch.empty(count, noise).uniform_(-1, 1)
    samples = average(inputs, labels[torch.randint(len(labels), (count,))])
    np.save(run / f"drawn-{rank}.npy", samples.view(-1, *IMAGE).numpy())
    torch.distributed.barrier()
    if rank == 0:
        path = run / "drawn.npy"
        np.save(path, np.concatenate([np.load(run / f"drawn-{r}.npy") for r in range(ranks)]))
        output, _ = call([os.environ["DPPSP"], "score", str(run), "--json", "--samples", str(path)])
        result += json.loads(output)["frechet"]
    torch.distributed.all_reduce(result)
    return float(result)


class Game(nn.Module):  # type: ignore[misc,unused-ignore]
    """Both players as one module, so that DDP sends one message in a step."""

    def __init__(self, networks: nn.ModuleDict) -> None:
        super().__init__()
        self.networks = networks

    def forward(self, noise: Tensor, real: Tensor, labels: Tensor, gamma: float) -> Tensor:
        generator, discriminator = self.networks.values()
        fake = generator(noise, labels)
        total = loss(fake, *discriminator(torch.cat([fake, real]), labels.repeat(2)).chunk(2))
        return total + penalty(discriminator, real, labels, gamma) if gamma else total


def distributed(game: nn.Module, method: str) -> nn.Module:
    game = DistributedDataParallel(
        game, bucket_cap_mb=25, gradient_as_bucket_view=True, broadcast_buffers=False
    )
    if method == "ddp-powersgd":
        state = power_sgd.PowerSGDState(None, POWER_SGD_RANK, start_powerSGD_iter=2)
        game.register_comm_hook(state, power_sgd.powerSGD_hook)
    return game


def main() -> None:
    method, run, steps = sys.argv[1], Path(sys.argv[2]), int(sys.argv[3])
    target = float(sys.argv[4]) if sys.argv[4:] else None
    rank, ranks = (int(os.environ[f"OMPI_COMM_WORLD_{name}"]) for name in ("RANK", "SIZE"))
    torch.distributed.init_process_group(
        "gloo", f"file://{run / 'rendezvous'}", rank=rank, world_size=ranks
    )
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    config = configuration(run)
    problem, batch = config["problem"], config["data"]["batch"]
    images, labels = shard(config["data"], rank, ranks)
    networks = saved_players(run, IMAGE, rank)
    torch.manual_seed((config["seed"] + 1) * ranks + rank)
    average = copy.deepcopy(networks["generator"]).requires_grad_(False)
    game, update = Game(networks), Update(networks, pull=0).step
    if target:
        for network in networks.values():
            network.compile(dynamic=False)
        inputs = torch.rand(batch, problem["noise"]), torch.rand(batch, PIXELS), labels[:batch]
        game(*inputs, 0).backward()
    trained = distributed(game, method)

    torch.distributed.barrier()
    began, reached = time.perf_counter(), math.inf
    for step in range(1, steps + 1):
        chosen = torch.randint(len(images), (batch,))
        real = images[chosen].float().mul_(2 / 255).sub_(1)
        noise = torch.empty(batch, problem["noise"]).uniform_(-1, 1)
        networks.zero_grad()
        gamma = problem["penalty"] * (step % PENALTY_EVERY == 0)
        trained(noise, real, labels[chosen], gamma).backward()
        update()
        if step % AVERAGE_EVERY == 0:
            share = AVERAGE_EVERY / min(step, problem["average_steps"])
            for mean, weight in zip(average.parameters(), networks["generator"].parameters()):
                mean.lerp_(weight.detach(), share)
        if target and step >= FIRST_SCORE and step % SCORE_EVERY == 0:
            paused = time.perf_counter()
            reached = score(average, problem["noise"], labels, run)
            began += time.perf_counter() - paused
            if reached <= target:
                break
    if rank == 0:
        print(time.perf_counter() - began, *[reached] * bool(target), flush=True)
    torch.distributed.barrier()
    # Gloo's threads can abort a rank while Python shuts down, and mpirun then fails the job.
    os._exit(0)


if __name__ == "__main__":
    main()
