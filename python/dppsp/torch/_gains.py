"""What an optimiser's step does with a gradient, from which the core chooses α."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor
from torch.optim import Optimizer

from .._errors import Error
from .._library import core
from ._buckets import working_dtype

Group = dict[str, Any]


def _unknown(optimizer: Optimizer) -> Error:
    return Error(
        f'alpha="auto" cannot follow the steps of {type(optimizer).__name__}, only those of SGD, '
        "RMSprop, Adagrad, and Adam and its variants. Give alpha a number: how far a gradient of 1 "
        "moves a parameter between two exchanges"
    )


def is_sgd(optimizer: Optimizer) -> bool:
    return isinstance(optimizer, torch.optim.SGD)


def _squares(optimizer: Optimizer) -> str | None:
    """The key of the squared gradients in its state, if it divides by their root."""
    if isinstance(optimizer, torch.optim.RMSprop):
        return "square_avg"
    if isinstance(optimizer, torch.optim.Adagrad):
        return "sum"
    is_like_adam = {"lr", "betas", "eps"} <= optimizer.defaults.keys()
    return "exp_avg_sq" if is_like_adam and not isinstance(optimizer, torch.optim.Adamax) else None


def require_known(optimizer: Optimizer) -> None:
    if not (is_sgd(optimizer) or _squares(optimizer)):
        raise _unknown(optimizer)


def sgd_rate(group: Group) -> float:
    """The learning rate, as the gradient gets it. Dampening counts only with momentum."""
    return float(group["lr"] * (1 - group["dampening"] * bool(group["momentum"])))


def refuse_unstable(optimizer: Optimizer, alpha: float, steps: int) -> None:
    """Only SGD's step grows with the proximal term without a limit."""
    for group in optimizer.param_groups if is_sgd(optimizer) else []:
        if alpha <= core.least_alpha(sgd_rate(group), group["momentum"], steps):
            raise Error(
                f"a learning rate of {float(group['lr']):g} cannot be stable with alpha={alpha:g}; "
                "leave alpha out, so that it follows the rate, or make it at least the rate"
            )


def of_parameters(optimizer: Optimizer, peaks: list[float]) -> Iterator[tuple[int, core.Gain]]:
    """Each parameter's id and gain. A gain is that at the highest learning rate so far, which
    `peaks` keeps for each group: at a rate near zero, the correction would be all noise."""
    peaks.extend([0.0] * (len(optimizer.param_groups) - len(peaks)))
    for index, group in enumerate(optimizer.param_groups):
        rate = sgd_rate(group) if is_sgd(optimizer) else float(group["lr"])
        peaks[index] = rate = max(peaks[index], rate)
        for parameter in group["params"]:
            yield id(parameter), _gain(optimizer, group, optimizer.state.get(parameter), rate)


def _gain(optimizer: Optimizer, group: Group, state: Group | None, rate: float) -> core.Gain:
    key = _squares(optimizer)
    if key is None:
        return core.Gain.of_sgd(rate, group["momentum"])
    if state and key not in state:
        raise _unknown(optimizer)
    mean_square = _mean(state[key]) if state else 0.0
    if "betas" not in group:
        momentum = group.get("momentum", 0.0)
        return core.Gain.of_adam(rate / (1 - momentum), momentum, mean_square, group["eps"])
    momentum, decay = map(float, group["betas"])
    if state and mean_square:
        mean_square /= 1 - decay ** float(state.get("step", "inf"))
    return core.Gain.of_adam(rate, momentum, mean_square, group["eps"])


def _mean(squares: Tensor) -> float:
    """NumPy's sum, unlike PyTorch's, has the same bits with any number of threads."""
    values = squares.detach().to("cpu", working_dtype(squares)).numpy()
    return float(values.sum()) / max(values.size, 1)
