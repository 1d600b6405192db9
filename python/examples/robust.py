"""Group-robust classification of Fashion-MNIST, where each node holds pictures of one class.

    mpirun -n 50 --oversubscribe python robust.py    # or any multiple of 10

The network minimises a weighted mean of the classes' losses. Its adversary chooses the weights, at
a cost for leaving the even ones. That lifts the accuracy of the worst class.
"""

import argparse
from pathlib import Path

import dppsp
import images
import torch
from dppsp.torch import decentralize, mean_parameters
from torch.nn import Linear, ReLU, Sequential
from torch.nn.functional import cross_entropy
from torch.optim import SGD
from torch.optim.lr_scheduler import LambdaLR

CLASSES, BATCH, MEAN_PIXEL = 10, 50, 0.286
NETWORK_RATE, WEIGHTS_RATE, COST = 0.1, 0.0005, 0.01

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data", type=Path, default=images.FASHION_MNIST)
parser.add_argument("--steps", type=int, default=5000)
parser.add_argument("--seed", type=int, default=0)
options = parser.parse_args()
torch.set_num_threads(1)

world = dppsp.init(graph="torus")
if world.size % CLASSES:
    raise dppsp.Error(f"each class needs as many nodes, so start a multiple of {CLASSES} ranks")
part, own_class = divmod(world.rank, CLASSES)
pixels, labels = images.read(options.data, "train")
pixels = pixels[labels == own_class].tensor_split(world.size // CLASSES)[part] / 255 - MEAN_PIXEL
labels = torch.full((BATCH,), own_class)

torch.manual_seed(options.seed * world.size + world.rank)
network = Sequential(Linear(784, 25), ReLU(), Linear(25, CLASSES))
weights = torch.full((CLASSES,), 1 / CLASSES, requires_grad=True)
descent = SGD(network.parameters(), lr=NETWORK_RATE)
ascent = SGD([weights], lr=WEIGHTS_RATE, maximize=True)
# Shards this different need an exchange after every step, and an alpha as small as the rate.
decentralize(descent, alpha=NETWORK_RATE, steps=1, average_steps=500)
decentralize(ascent, alpha=WEIGHTS_RATE, steps=1, constraint={"kind": "simplex"})
decays = [LambdaLR(o, lambda done: min(1, 2 - 2 * done / options.steps)) for o in (descent, ascent)]

for _ in range(options.steps):
    loss = cross_entropy(network(pixels[torch.randint(len(pixels), (BATCH,))]), labels)
    cost = COST * CLASSES * (weights - 1 / CLASSES).square().sum()
    # The mean of this over the nodes is the weighted mean of the classes' losses, less the cost.
    (CLASSES * weights[own_class] * loss - cost).backward()
    for optimizer, decay in zip((descent, ascent), decays):
        optimizer.step()
        optimizer.zero_grad()
        decay.step()

with mean_parameters(network, averaged=True):
    if world.rank == 0:
        pixels, labels = images.read(options.data, "t10k")
        is_right = network(pixels / 255 - MEAN_PIXEL).argmax(1) == labels
        accuracy = labels[is_right].bincount(minlength=CLASSES) / labels.bincount()
        print(f"test accuracy: worst class {accuracy.min():.1%}, mean {accuracy.mean():.1%}")
