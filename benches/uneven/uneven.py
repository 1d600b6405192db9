"""Prints a row of the table for each cell: python uneven.py FOLDER [CELL...].

Each peer's settings are searched on the first seed, by test accuracy, which favours the peers.
"""

import os
import sys
from pathlib import Path

import torch
from averaging import PEERS, pooled
from cells import CELLS
from runs import call, spread

SEEDS = (3, 4, 5)


def row(name: str, folder: Path) -> list[str]:
    cell = CELLS[name]
    launcher = [os.environ.get("MPIRUN", "mpirun"), "-n", str(cell.nodes), sys.executable]
    script = [str(Path(__file__).with_name("ours.py")), str(folder), name, *map(str, SEEDS)]
    ours = list(map(float, call([*launcher, *script])[0].split()))
    cells = [name, spread([pooled(cell, folder, seed) for seed in SEEDS], 1), spread(ours, 1)]
    # NIID-Bench's own figures stand for the other peers there.
    peers = [p for p in PEERS if not cell.is_niid_bench or (p.steps == "SGD" and p.rate < 0.1)]
    found = {peer: peer.train(cell, folder, SEEDS[0]) for peer in peers}
    print(*(f"{name}, {peer}: {it:.1f}" for peer, it in found.items()), sep="\n", file=sys.stderr)
    best = max(found, key=found.__getitem__)
    theirs = [found[best], *(best.train(cell, folder, seed) for seed in SEEDS[1:])]
    return [*cells, spread(theirs, 1), str(best)]


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    for unknown in set(sys.argv[2:]) - set(CELLS):
        raise SystemExit(f"there is no cell {unknown}; choose among {', '.join(CELLS)}")
    print("| cell | pooled | dppsp | best peer | its settings |\n|---|---|---|---|---|")
    for chosen in sys.argv[2:] or CELLS:
        print("|", " | ".join(row(chosen, Path(sys.argv[1]))), "|", flush=True)
