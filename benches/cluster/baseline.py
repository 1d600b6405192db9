"""One rank of a PyTorch baseline, under mpirun: python baseline.py METHOD RUN_DIR STEPS SNAPSHOTS.

It trains the networks of a dppsp run on like shards with the same steps, and averages the
generator as dppsp does. `ddp` is DistributedDataParallel, and `local-sgd` averages the parameters
as often as the run exchanges them. The generator is saved every SNAPSHOTS steps, or never for 0.
Rank 0 prints the seconds that the steps took.
"""

import copy
import gzip
import os
import sys
import time
from pathlib import Path

import torch
from networks import Table, configuration, players
from runs import IMAGE, PIXELS
from safetensors.torch import save_file
from torch import Tensor, nn
from torch.distributed.algorithms.model_averaging.averagers import PeriodicModelAverager
from torch.nn.functional import softplus
from torch.nn.parallel import DistributedDataParallel
from updates import optimiser

AVERAGE_EVERY = 16
STANDING_SAMPLES = 512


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


def save_mean(average: nn.Module, noise: int, path: Path) -> None:
    """Saves the ranks' mean generator, with batch norm statistics that match its weights."""
    mean = copy.deepcopy(average)
    for weight in mean.parameters():
        torch.distributed.all_reduce(weight.div_(torch.distributed.get_world_size()))
    if torch.distributed.get_rank() == 0:
        seeded = torch.Generator().manual_seed(0)
        inputs = torch.empty(STANDING_SAMPLES, noise).uniform_(-1, 1, generator=seeded)
        torch.optim.swa_utils.update_bn([inputs], mean)
        save_file({k: v.clone() for k, v in mean.state_dict(prefix="generator.").items()}, path)


def main() -> None:
    method, run = sys.argv[1], Path(sys.argv[2])
    steps, snapshot_every = int(sys.argv[3]), int(sys.argv[4])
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
    generator, discriminator = (
        DistributedDataParallel(network, gradient_as_bucket_view=True, broadcast_buffers=False)
        if method == "ddp"
        else network
        for network in networks.values()
    )
    averager = PeriodicModelAverager(inner["steps"], warmup_steps=inner["steps"] - 1)
    descent, warm_up = optimiser(config, networks), inner["schedule"]["warm_up"]
    schedule = torch.optim.lr_scheduler.LambdaLR(descent, lambda done: min(1, (done + 1) / warm_up))

    torch.distributed.barrier()
    began = time.perf_counter()
    for step in range(1, steps + 1):
        real = images[torch.randint(len(images), (batch,))].float().mul_(2 / 255).sub_(1)
        fake = generator(torch.empty(batch, problem["noise"]).uniform_(-1, 1))
        on_fake, on_real = discriminator(torch.cat([fake, real])).chunk(2)
        # One backward pass serves both players: under the non-saturating loss the generator's
        # gradient is this multiple of the discriminator's, sample by sample.
        fake.register_hook((-(-on_fake.detach()).clamp(max=30).exp()).mul)
        descent.zero_grad()
        torch.autograd.backward((softplus(on_fake) + softplus(-on_real)).mean())
        descent.step()
        if step < warm_up:
            schedule.step()
        if method == "local-sgd":
            averager.average_parameters(networks.parameters())
        if step % AVERAGE_EVERY == 0:
            share = AVERAGE_EVERY / min(step, problem["average_steps"])
            for mean, weight in zip(average.parameters(), networks["generator"].parameters()):
                mean.lerp_(weight.detach(), share)
        if snapshot_every and step % snapshot_every == 0:
            save_mean(average, problem["noise"], run / f"step-{step}.safetensors")
    if rank == 0:
        print(time.perf_counter() - began, flush=True)
    torch.distributed.barrier()
    # Gloo's threads can abort a rank while Python shuts down, and mpirun then fails the job.
    os._exit(0)


if __name__ == "__main__":
    main()
