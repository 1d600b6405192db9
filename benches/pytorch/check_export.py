"""Checks that saved weights give dppsp's outputs in PyTorch: python check_export.py BINARY."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import runs
import torch
from networks import configuration, discriminator_input, saved_players

TOLERANCE = 1e-4
SHORT_RUN: dict[str, object] = {
    "problem.loss": "wasserstein",
    "problem.condition": "node",
    "data.batch": 64,  # Enough for the convolutions to go by Winograd's method.
    "solver.rounds": 2,
    "solver.inner.steps": 5,
    # Larger steps take this loss's scores to thousands, where f32 is coarser than the tolerance.
    "solver.inner.step": 1e-4,
}
# The data's settings, for each configuration, and the shape that its images then have.
CASES: dict[str, tuple[dict[str, object], tuple[int, int, int]]] = {
    "gan.toml": ({}, runs.IMAGE),
    "mnist-mlp.toml": ({}, runs.IMAGE),
    "mnist-dcgan.toml": ({}, runs.IMAGE),
    "celeba-32.toml": ({"data.crop": 32}, (3, 32, 32)),
}


def errors(binary: Path, config: str, folder: Path) -> dict[str, float]:
    """The largest difference in each network's output, after a short run."""
    data, image = CASES[config]
    run, samples, noise = folder / "run", folder / "samples.npy", folder / "noise.npy"
    picture = np.random.default_rng(0).integers(256, size=image, dtype=np.uint8)
    np.save(folder / "images.npy", np.stack([picture] * 64))
    runs.train(binary, config, run, {"data.path": folder / "images.npy", **SHORT_RUN, **data})
    networks = saved_players(run, image, node=0)

    node = torch.zeros(100, dtype=torch.long)
    options = ["--count", "100", "--out", str(samples), "--noise-out", str(noise)]
    runs.call([str(binary), "sample", str(run), *options])
    generated = networks["generator"].eval()(torch.from_numpy(np.load(noise)), node)

    # With this loss and one picture, the two reported losses add up to minus its score.
    summary = json.loads((run / "summary.json").read_text())
    score = -(summary["discriminator_loss"] + summary["generator_loss"])
    shape = discriminator_input(configuration(run)["problem"], image)
    real = torch.from_numpy(np.load(folder / "images.npy")).view(-1, *shape) / 127.5 - 1
    return {
        "generator": float(np.abs(generated.view(-1, *image).numpy() - np.load(samples)).max()),
        "discriminator": float((networks["discriminator"].train()(real, node[:64]) - score).abs().max()),
    }


def main() -> None:
    torch.set_grad_enabled(False)
    for config in CASES:
        with tempfile.TemporaryDirectory() as folder:
            for network, error in errors(Path(sys.argv[1]), config, Path(folder)).items():
                print(f"{config}, {network}: outputs differ by at most {error:.1e}")
                if not error < TOLERANCE:
                    raise SystemExit(f"that is not within {TOLERANCE}")


if __name__ == "__main__":
    main()
