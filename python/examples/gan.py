"""A GAN on shards sorted by label, so that each of 4 nodes sees three or four of the ten classes.

    torchrun --nproc-per-node 4 gan.py    # or: mpirun -n 4 python gan.py

It writes the nodes' mean generator to generator.pt, and 100 of its pictures to samples.pgm.
"""

import argparse
import time
from pathlib import Path

import dppsp
import images
import torch
from dppsp.torch import decentralize, mean_parameters
from torch.nn import BatchNorm1d, LeakyReLU, Linear, ReLU, Sequential, Tanh
from torch.nn.functional import softplus
from torch.optim import SGD, swa_utils
from torch.optim.lr_scheduler import LinearLR

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data", type=Path, default=images.FASHION_MNIST)
parser.add_argument("--steps", type=int, default=6000)
parser.add_argument("--rates", type=float, nargs=2, default=(0.3, 0.1), metavar=("G", "CRITIC"))
parser.add_argument("--seed", type=int, default=0)
options = parser.parse_args()
torch.set_num_threads(1)

world = dppsp.init(graph="ring")
rank, size = world.rank, world.size
pixels, labels = images.read(options.data, "train")
shard = pixels[labels.argsort(stable=True).tensor_split(size)[rank]]

torch.manual_seed(options.seed)
generator = Sequential(
    *(Linear(64, 128), BatchNorm1d(128), ReLU()),
    *(Linear(128, 256), BatchNorm1d(256), ReLU()),
    *(Linear(256, 784), Tanh()),
)
critic = Sequential(
    Linear(784, 128), LeakyReLU(0.2), Linear(128, 64), LeakyReLU(0.2), Linear(64, 1)
)
average = swa_utils.AveragedModel(generator, multi_avg_fn=swa_utils.get_ema_multi_avg_fn(0.98))
torch.manual_seed((options.seed + 1) * size + rank)

generator_optimizer = SGD(generator.parameters(), lr=options.rates[0])
critic_optimizer = SGD(critic.parameters(), lr=options.rates[1])
warm_ups = [LinearLR(o, 0.01, total_iters=100) for o in (generator_optimizer, critic_optimizer)]
decentralize(generator_optimizer, steps=5)
decentralize(critic_optimizer, steps=5)


def noise(count: int) -> torch.Tensor:
    return torch.empty(count, 64).uniform_(-1, 1)


began = time.perf_counter()
for step in range(options.steps):
    real = shard[torch.randint(len(shard), (64,))] / 127.5 - 1
    fake = generator(noise(64))

    critic_optimizer.zero_grad()
    on_real, on_fake = critic(torch.cat([real, fake.detach()])).chunk(2)
    (softplus(-on_real) + softplus(on_fake)).mean().backward()
    critic_optimizer.step()

    generator_optimizer.zero_grad()
    softplus(-critic(fake)).mean().backward(inputs=list(generator.parameters()))
    generator_optimizer.step()

    for warm_up in warm_ups:
        warm_up.step()
    if step % 20 == 0:
        average.update_parameters(generator)
seconds = time.perf_counter() - began

with mean_parameters(average):
    if rank == 0:
        swa_utils.update_bn([noise(512)], average)
        torch.save(average.module.state_dict(), "generator.pt")
        grid = average.eval()(noise(100)).view(10, 10, 28, 28).permute(0, 2, 1, 3)
        picture = (127.5 * (grid + 1)).byte().numpy().tobytes()
        Path("samples.pgm").write_bytes(b"P5 280 280 255\n" + picture)
        print(f"wrote generator.pt and samples.pgm; the seconds of training were {seconds:.3f}")
