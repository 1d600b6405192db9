"""Lightning on two ranks, of which the first has 90 rows of 0 and the second 10 rows of 1."""

from pathlib import Path

import lightning
import torch
from dppsp.lightning import DppspStrategy
from dppsp.torch import decentralize
from game import refused
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.plugins import MixedPrecision
from torch import nn
from torch.optim import SGD
from torch.utils.data import DataLoader
from wrapping import HAS_CPU_KERNELS

ANSWER = 0.1


def loader(world, **options):
    return DataLoader(torch.full([[90, 10][world.rank]], float(world.rank)), 10, **options)


def trainer(strategy=None, **options):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    options.setdefault("enable_checkpointing", "callbacks" in options)
    return lightning.Trainer(strategy=strategy or DppspStrategy(steps=4), **quiet, **options)


class Mean(lightning.LightningModule):
    def __init__(self, noise=0.0):
        super().__init__()
        self.w, self.noise, self.rows = nn.Parameter(torch.randn(())), noise, 0
        self.validated = []

    def configure_optimizers(self):
        return SGD(self.parameters(), 0.2)

    def training_step(self, batch, _):
        self.rows += len(batch)
        return (self.w - batch - self.noise * torch.randn(())).square().mean() / 2

    def validation_step(self, batch, _):
        self.validated.append(self.w.item())
        self.log("val_loss", (self.w - batch).square().mean(), sync_dist=True)


def test_it_stops_early_at_the_pooled_answer_and_saves_the_mean(world):
    model, best = Mean(), ModelCheckpoint("best", monitor="val_loss")
    fit = trainer(callbacks=[EarlyStopping("val_loss", 1e-7, 8), best], max_epochs=100)
    fit.fit(model, loader(world), loader(world))
    assert (fit.global_rank, fit.world_size) == (world.rank, 2)
    assert fit.is_global_zero == (world.rank == 0) and 8 < fit.current_epoch < 100
    assert model.rows == 90 * fit.current_epoch and abs(model.w.item() - ANSWER) < 1e-4
    assert abs(fit.callback_metrics["val_loss"] - 0.9 * 0.1) < 1e-6
    # After the sanity check, each rank has validated the same models.
    first, second = world.gather(list(dict.fromkeys(model.validated))[1:])
    assert first == second
    [path] = Path("best").iterdir()
    assert Mean.load_from_checkpoint(path).w.item() in first


def test_it_resumes_to_the_same_bits(world):
    def fit(epochs, path=None):
        torch.manual_seed(world.rank + 5 * bool(path))
        model, saving = Mean(1.0), ModelCheckpoint(f"up-to-{epochs}-{bool(path)}", "last")
        run = trainer(callbacks=[saving], max_epochs=epochs, num_sanity_val_steps=0)
        run.fit(model, loader(world, shuffle=True), loader(world), ckpt_path=path)
        return model.w.item()

    half = fit(3)
    assert fit(6, "up-to-3-False/last.ckpt") == fit(6) != half
    assert fit(3, "up-to-3-False/last.ckpt") == half


class Overflowing(Mean):
    def training_step(self, batch, index):
        is_bad = (self.global_rank, self.global_step) == (1, 6)
        return super().training_step(batch, index) * (torch.inf if is_bad else 1)


def test_it_clips_under_mixed_precision_and_outlives_an_overflow(world):
    if not HAS_CPU_KERNELS:
        return
    scaler = torch.amp.GradScaler("cpu", 1024)
    for options in [
        {"precision": "bf16-mixed"},
        {"plugins": MixedPrecision("16-mixed", "cpu", scaler)},
    ]:
        model = (Overflowing if "plugins" in options else Mean)()
        trainer(max_epochs=30, gradient_clip_val=0.45, **options).fit(model, loader(world))
        # The second rank's gradient is clipped at the answer, so 9 w = 0.45.
        assert abs(model.w.item() - 0.05) < 1e-5, options
    assert scaler.get_scale() == [1024, 512][world.rank]


class Game(lightning.LightningModule):
    """min over x, max over y of ½ (x − row)² + xy − ½ y², which gives x = y = half the mean."""

    def __init__(self):
        super().__init__()
        self.x, self.y = (nn.Parameter(torch.randn(())) for _ in range(2))
        self.automatic_optimization = False

    def configure_optimizers(self):
        return SGD([self.x], 0.1), SGD([self.y], 0.1)

    def training_step(self, batch, _):
        for optimizer, sign in zip(self.optimizers(), (1, -1)):
            self.toggle_optimizer(optimizer)
            optimizer.zero_grad()
            value = (self.x - batch).square().mean() / 2 + self.x * self.y - self.y.square() / 2
            self.manual_backward(sign * value)
            optimizer.step()
            self.untoggle_optimizer(optimizer)


def test_a_game_under_manual_optimisation(world):
    model = Game()
    trainer(max_epochs=30).fit(model, loader(world))
    assert max(abs(player.item() - ANSWER / 2) for player in model.parameters()) < 1e-5


def test_equal_weights_and_too_many_devices(world):
    model = Mean()
    trainer(DppspStrategy("ring", weight=None), max_epochs=30, devices=2).fit(model, loader(world))
    assert abs(model.w.item() - 0.5) < 1e-5
    with refused("torchrun --nproc-per-node 3"):
        trainer(devices=3).fit(Mean(), loader(world))


def test_lightnings_own_ddp_is_refused(world):
    model = Mean()
    model.configure_optimizers = lambda: decentralize(SGD(model.parameters(), 0.1))
    with refused("DistributedDataParallel also averages"):
        trainer("ddp", devices=2).fit(model, loader(world))
