"""The study's curves and sample grids."""

from pathlib import Path

import matplotlib.pyplot as plt
from claims import Group
from tables import mean_and_error

# A run's picture is 8 by 8 samples; this share of each side is shown.
SHOWN = 0.5


def curves(group: Group, score: str, out: Path) -> None:
    figure, panels = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    for panel, column in zip(panels, (score, "g_loss")):
        for name, results in group.items():
            means, errors = zip(*(mean_and_error(seeds, column) for seeds in results.values()))
            style = "o-" if "dppsp" in name else "s--"
            panel.errorbar(list(results), means, errors, fmt=style, markersize=4, label=name)
        stages = list(next(iter(group.values())))
        panel.set(xlabel="inner steps", ylabel=f"{column} (lower is better)")
        panel.set(xscale="log", yscale="log")
        panel.set_xticks(stages, [f"{steps / 1000:.2g}k" for steps in stages])
        panel.set_xticks([], minor=True)
        panel.grid(alpha=0.3)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")
    figure.savefig(out, dpi=90)


def samples(group: Group, folder: Path, out: Path) -> None:
    stages = list(next(iter(group.values())))
    size = (1.35 * len(stages) + 2, 1.35 * len(group) + 0.3)
    figure, rows = plt.subplots(
        len(group), len(stages), figsize=size, layout="constrained", squeeze=False
    )
    for row, (name, results) in zip(rows, group.items()):
        row[0].set_ylabel(name, rotation=0, ha="right", va="center")
        for panel, seeds in zip(row, results.values()):
            panel.set(xticks=[], yticks=[])
            path = folder / f"{name}-seed-0/samples/round-{seeds[0]['round']:08}.png"
            if path.exists():
                picture = plt.imread(path)
                side = int(SHOWN * len(picture))
                panel.imshow(picture[:side, :side], cmap="gray", vmin=0, vmax=1)
    for panel, steps in zip(rows[0], stages):
        panel.set_title(f"{steps:,} steps", fontsize="medium")
    figure.savefig(out, dpi=90)
