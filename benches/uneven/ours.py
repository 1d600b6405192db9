"""One rank of dppsp: mpirun -n NODES python ours.py FOLDER CELL SEED...

It prints the test accuracy of the nodes' mean for each seed.
"""

import sys
from pathlib import Path

import dppsp
import torch
from cells import CELLS, Cell
from dppsp.torch import decentralize, mean_parameters
from torch.nn.functional import cross_entropy
from torch.optim.lr_scheduler import LambdaLR


def train(cell: Cell, folder: Path, seed: int, world: dppsp.World) -> None:
    pictures, labels = cell.data(folder, "train")
    rows = cell.deal(labels, seed)[world.rank]
    torch.manual_seed(seed)
    model = cell.model()
    optimiser = cell.optimiser(model.parameters())
    decentralize(optimiser, steps=cell.steps, weight=len(rows), module=model)
    schedule = LambdaLR(optimiser, cell.rate_factor)
    torch.manual_seed((seed + 1) * world.size + world.rank)
    for batch in rows[torch.randint(len(rows), (cell.steps * cell.rounds, cell.batch))]:
        optimiser.zero_grad()
        torch.autograd.backward(cross_entropy(model(pictures[batch]), labels[batch]))
        optimiser.step()
        schedule.step()
    with mean_parameters(model):
        if world.rank == 0:
            print(cell.accuracy(model, folder))


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    chosen = CELLS[sys.argv[2]]
    for text in sys.argv[3:]:
        train(chosen, Path(sys.argv[1]), int(text), dppsp.init(chosen.graph))
