"""One rank of a PyTorch baseline, under mpirun: python baseline.py METHOD RUN_DIR STEPS [TARGET].

It trains the networks of a dppsp run on like shards with the same steps, and averages the
generator as dppsp does. `ddp` is DistributedDataParallel, and `ddp-powersgd` compresses its
gradients. `local-sgd` averages the parameters' changes in fp16, as often as the run exchanges them.

With a TARGET score, the networks are compiled, and training stops once it has that score. Rank 0
prints the seconds that the steps took, without compiling and scoring, and the last score if any.
"""

import copy
import gzip
import math
import os
import sys
import time
from pathlib import Path

import torch
from jobs import FIRST_SCORE, SCORE_EVERY, score
from networks import Table, configuration, players
from runs import IMAGE, PIXELS
from safetensors.torch import save_file
from torch import Tensor, nn
from torch.distributed.algorithms.ddp_comm_hooks import powerSGD_hook as power_sgd
from torch.nn.functional import softplus
from torch.nn.parallel import DistributedDataParallel
from updates import optimiser

AVERAGE_EVERY = 16
STANDING_SAMPLES = 512
POWER_SGD_RANK = 4


def idx_values(folder: Path, name: str, header: int) -> Tensor:
    [path] = sorted(folder.glob(f"{name}*"))[:1]
    content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    return torch.frombuffer(bytearray(content[header:]), dtype=torch.uint8)


def shard(data: Table, rank: int, ranks: int) -> Tensor:
    images = idx_values(Path(data["path"]), "train-images", 16).view(-1, PIXELS)
    if data["split"] == "by-label":
        order = idx_values(Path(data["path"]), "train-labels", 8).argsort(stable=True)
        return images[order.chunk(ranks)[rank]]
    return images[rank::ranks].clone()


def score_of_mean(average: nn.Module, noise: int, run: Path) -> float:
    """Scores the ranks' mean generator, with batch norm statistics that match its weights."""
    mean, result = copy.deepcopy(average), torch.zeros(())
    for weight in mean.parameters():
        torch.distributed.all_reduce(weight.div_(torch.distributed.get_world_size()))
    if torch.distributed.get_rank() == 0:
        seeded, path = torch.Generator().manual_seed(0), run / "generator.safetensors"
        inputs = torch.empty(STANDING_SAMPLES, noise).uniform_(-1, 1, generator=seeded)
        torch.optim.swa_utils.update_bn([inputs], mean)
        save_file({k: v.clone() for k, v in mean.state_dict(prefix="generator.").items()}, path)
        result += score(path, run)
    torch.distributed.all_reduce(result)
    return float(result)


class Game(nn.Module):  # type: ignore[misc,unused-ignore]
    """Both players as one module, so that DDP sends one message in a step."""

    def __init__(self, networks: nn.ModuleDict) -> None:
        super().__init__()
        self.networks = networks

    def forward(self, noise: Tensor, real: Tensor) -> Tensor:
        fake = self.networks["generator"](noise)
        on_fake, on_real = self.networks["discriminator"](torch.cat([fake, real])).chunk(2)
        # One backward pass serves both players: under the non-saturating loss the generator's
        # gradient is this multiple of the discriminator's, sample by sample.
        fake.register_hook((-(-on_fake.detach()).clamp(max=30).exp()).mul)
        return (softplus(on_fake) + softplus(-on_real)).mean()


def distributed(game: nn.Module, method: str) -> nn.Module:
    if method == "local-sgd":
        return game
    game = DistributedDataParallel(
        game, bucket_cap_mb=25, gradient_as_bucket_view=True, broadcast_buffers=False
    )
    if method == "ddp-powersgd":
        state = power_sgd.PowerSGDState(None, POWER_SGD_RANK, start_powerSGD_iter=2)
        game.register_comm_hook(state, power_sgd.powerSGD_hook)
    return game


@torch.no_grad()
def average_changes(parameters: list[nn.Parameter], mean: Tensor) -> None:
    change = (nn.utils.parameters_to_vector(parameters) - mean).half()
    torch.distributed.all_reduce(change)
    mean.add_(change, alpha=1 / torch.distributed.get_world_size())
    for parameter, values in zip(parameters, mean.split([p.numel() for p in parameters])):
        parameter.copy_(values.view_as(parameter))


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
    problem, inner, batch = config["problem"], config["solver"]["inner"], config["data"]["batch"]
    images = shard(config["data"], rank, ranks)
    torch.manual_seed(config["seed"])
    networks = players(problem, IMAGE)
    torch.manual_seed((config["seed"] + 1) * ranks + rank)
    average = copy.deepcopy(networks["generator"]).requires_grad_(False)
    parameters, game = list(networks.parameters()), Game(networks)
    if target:
        for network in networks.values():
            network.compile(dynamic=False)
        game(torch.rand(batch, problem["noise"]), torch.rand(batch, PIXELS)).backward()
    trained, common = distributed(game, method), nn.utils.parameters_to_vector(parameters).detach()
    descent, warm_up = optimiser(config, networks), inner["schedule"]["warm_up"]
    schedule = torch.optim.lr_scheduler.LambdaLR(descent, lambda done: min(1, (done + 1) / warm_up))

    torch.distributed.barrier()
    began, reached = time.perf_counter(), math.inf
    for step in range(1, steps + 1):
        real = images[torch.randint(len(images), (batch,))].float().mul_(2 / 255).sub_(1)
        descent.zero_grad()
        trained(torch.empty(batch, problem["noise"]).uniform_(-1, 1), real).backward()
        descent.step()
        if step < warm_up:
            schedule.step()
        if method == "local-sgd" and step % inner["steps"] == 0:
            average_changes(parameters, common)
        if step % AVERAGE_EVERY == 0:
            share = AVERAGE_EVERY / min(step, problem["average_steps"])
            for mean, weight in zip(average.parameters(), networks["generator"].parameters()):
                mean.lerp_(weight.detach(), share)
        if target and step >= FIRST_SCORE and step % SCORE_EVERY == 0:
            paused = time.perf_counter()
            reached = score_of_mean(average, problem["noise"], run)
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
