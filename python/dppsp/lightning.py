"""A strategy for PyTorch Lightning: `Trainer(strategy=DppspStrategy())`."""

from __future__ import annotations

import copy
import os
import socket
import sys
from collections.abc import Callable, Mapping, Sized
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import torch
from torch import Tensor
from torch.optim import Optimizer

from ._errors import Error
from ._world import current, init
from .torch import _hooks, _job, decentralize, mean_parameters

# Lightning comes under two names, and a Trainer takes only a strategy of its own package.
if not TYPE_CHECKING and "pytorch_lightning" in sys.modules and "lightning" not in sys.modules:
    import pytorch_lightning as pl
else:
    try:
        import lightning.pytorch as pl
    except ModuleNotFoundError:
        import pytorch_lightning as pl  # type: ignore[no-redef,unused-ignore]

__all__ = ["DppspStrategy"]

T = TypeVar("T")
# The key of a checkpoint that holds each node's own state, and its format.
KEY, FORMAT = "dppsp", 1
REDUCTIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "mean": lambda all: all.sum(0) / len(all),
    "avg": lambda all: all.sum(0) / len(all),
    "sum": lambda all: all.sum(0),
    "max": lambda all: all.amax(0),
    "min": lambda all: all.amin(0),
}


class DppspStrategy(pl.strategies.Strategy):  # type: ignore[misc,unused-ignore]
    """Each process that torchrun or mpirun has started trains on all that its own loaders give.

    Validation, the checkpoints' `state_dict` and the fitted model are of the nodes' mean.

    Args:
        graph: As for `dppsp.init`, which also gets any further keywords.
        steps, alpha, compression: As for `decentralize`.
        weight: This node's share of the objective. "rows" counts its training set, and with None
            all nodes count equally.
    """

    strategy_name = "dppsp"
    # Without this, Lightning ignores `sync_dist`.
    is_distributed = True

    def __init__(
        self,
        graph: Any = None,
        steps: int = 10,
        *,
        alpha: float | Literal["auto"] = "auto",
        compression: Literal["none", "8-bit", "4-bit"] = "none",
        weight: float | Literal["rows"] | None = "rows",
        **options: Any,
    ) -> None:
        super().__init__()
        world = current() if graph is None and not options else init(graph, **options)
        # Each site is a host of its own, and keeps its own logs and checkpoints.
        hosts = world.gather(world.rank if world._site else socket.gethostname())
        self.global_rank, self.world_size = world.rank, world.size
        self.local_rank = hosts[: world.rank].count(hosts[world.rank])
        self.node_rank = list(dict.fromkeys(hosts)).index(hosts[world.rank])
        pl.utilities.rank_zero_only.rank = 0 if world._site else world.rank
        # The Trainer fills this in.
        self.parallel_devices: list[torch.device] = []
        self._settings: Any = {"alpha": alpha, "steps": steps, "compression": compression}
        self._weight = weight
        # The rows of each training loader, where they are known.
        self._rows: list[int | None] = []
        self._is_training = False
        # While the module holds the mean, this node's own state and what puts that back.
        self._own: dict[str, Any] | None = None
        self._mean = ExitStack()
        # This node's part of a loaded checkpoint, until training starts.
        self._resumed: dict[str, Any] | None = None

    @property
    def root_device(self) -> torch.device:
        devices = self.parallel_devices or [torch.device("cpu")]
        return devices[self.local_rank % len(devices)]

    @property
    def is_global_zero(self) -> bool:
        return current().is_first

    @property
    def _module(self) -> Any:
        return self.lightning_module

    def setup_environment(self) -> None:
        count = len(self.parallel_devices)
        if self.root_device.type == "cpu" and count > self.world_size:
            raise Error(
                f"the Trainer has {count} devices, but DppspStrategy starts no processes and has "
                f"found {self.world_size}; start the script with `torchrun --nproc-per-node {count}`"
            )
        self._rows, self._resumed = [], None
        # A rank's data is its own, and must not be split again.
        self._module.trainer._accelerator_connector.use_distributed_sampler = False
        super().setup_environment()

    def model_to_device(self) -> None:
        self._module.to(self.root_device)

    def barrier(self, name: str | None = None) -> None:
        current().barrier()

    def broadcast(self, obj: T, src: int = 0) -> T:
        # Lightning passes its folders on in this way, and a site has its own.
        if current()._site and isinstance(obj, (str, os.PathLike)):
            return obj
        return current().broadcast(obj, src or None)

    def all_gather(self, tensor: Tensor, group: Any = None, sync_grads: bool = False) -> Tensor:
        if sync_grads:
            raise Error("DppspStrategy sends no gradients; call all_gather without sync_grads")
        parts = current().gather(tensor.detach().to("cpu", copy=True))
        return torch.stack(parts).to(tensor.device)

    def reduce(self, tensor: Any, group: Any = None, reduce_op: Any = "mean") -> Any:
        name = str(reduce_op or "sum").rpartition(".")[2].lower()
        if name not in REDUCTIONS:
            raise Error(f"reduce_op is {reduce_op!r}; use one of {', '.join(REDUCTIONS)}")
        return REDUCTIONS[name](self.all_gather(tensor)) if isinstance(tensor, Tensor) else tensor

    def reduce_boolean_decision(self, decision: bool, all: bool = True) -> bool:
        decisions = current().gather(bool(decision))
        return False not in decisions if all else True in decisions

    def process_dataloader(self, dataloader: Any) -> Any:
        if not self._module.trainer.training:
            return dataloader
        self._rows.append(_rows_of(dataloader))
        return current().batches(dataloader)

    def on_train_start(self) -> None:
        if self._resumed is not None:
            self._module.load_state_dict(self._resumed["state_dict"], self._module.strict_loading)
            self.precision_plugin.load_state_dict(self._resumed["precision"])
            _job.set_random_states(self._resumed["random"])
        weight = self._weight
        if isinstance(weight, str) and weight == "rows":
            rows = sum(count or 0 for count in self._rows)
            weight = rows if all(current().gather(rows)) else None
        for optimizer in self.optimizers:
            if "_dppsp" not in vars(optimizer):
                decentralize(optimizer, weight=weight, module=self._module, **self._settings)
            # Lightning clips only gradients that it has unscaled itself.
            vars(optimizer).update(_step_supports_amp_scaling=False)
        self._is_training, self._resumed = True, None

    def training_step(self, *args: Any, **kwargs: Any) -> Any:
        result = super().training_step(*args, **kwargs)
        loss = result.get("loss") if isinstance(result, Mapping) else result
        if isinstance(loss, Tensor) and loss.numel() == 1:
            current().log(loss=loss)
        return result

    def optimizer_step(self, optimizer: Optimizer, *args: Any, **kwargs: Any) -> Any:
        block = vars(optimizer).get("_dppsp")
        count = block and block.count
        result = super().optimizer_step(optimizer, *args, **kwargs)
        # A GradScaler has left the step out, but the other ranks have not.
        if block and block.count == count:
            _hooks.take_empty_step(optimizer)
        return result

    def on_validation_start(self) -> None:
        if self._is_training:
            self._own = copy.deepcopy(self._module.state_dict())
            self._mean.enter_context(mean_parameters(self._module))

    def on_validation_end(self) -> None:
        self._mean.close()
        self._own = None

    def on_train_end(self) -> None:
        self._module.load_state_dict(self.lightning_module_state_dict())
        self._is_training = False

    def teardown(self) -> None:
        self.on_validation_end()
        self._is_training = False
        super().teardown()

    def lightning_module_state_dict(self) -> dict[str, Any]:
        with ExitStack() as stack:
            if self._is_training and self._own is None:
                stack.enter_context(mean_parameters(self._module))
            state: dict[str, Any] = copy.deepcopy(self._module.state_dict())
        return state

    def save_checkpoint(self, checkpoint: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        if "optimizer_states" in checkpoint:
            own = {
                "state_dict": self._own or self._module.state_dict(),
                "optimizer_states": checkpoint["optimizer_states"],
                "precision": self.precision_plugin.state_dict(),
                "random": _job.random_states(),
            }
            if current()._site is None:
                nodes: list[Any] = current().gather(own)
            else:
                nodes = [
                    own if rank == self.global_rank else None for rank in range(self.world_size)
                ]
            checkpoint[KEY] = {"format": FORMAT, "nodes": nodes}
        super().save_checkpoint(checkpoint, *args, **kwargs)

    def load_optimizer_state_dict(self, checkpoint: Mapping[str, Any]) -> None:
        """On another number of ranks, all go on from the mean model."""
        saved = checkpoint.get(KEY, {"format": FORMAT, "nodes": []})
        if saved["format"] > FORMAT:
            raise Error(f"the checkpoint has dppsp's format {saved['format']}; upgrade dppsp")
        if len(saved["nodes"]) == self.world_size:
            self._resumed = saved["nodes"][self.global_rank]
        super().load_optimizer_state_dict(self._resumed or checkpoint)


def _rows_of(loader: Any) -> int | None:
    """Those that its sampler draws from, which may be fewer than its dataset has."""
    sampler = getattr(getattr(loader, "batch_sampler", None), "sampler", None)
    for rows in (sampler, getattr(loader, "dataset", None), loader):
        if isinstance(rows, Sized):
            try:
                return len(rows)
            except (TypeError, NotImplementedError):
                continue
    return None
