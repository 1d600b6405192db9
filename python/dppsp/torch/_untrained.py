"""Judges tensors that differ between the ranks although dppsp does not train them.

Moving averages of a model's weights have a useful mean, and random features that each rank drew
for itself have none. Their correlation across the ranks tells the two apart.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from torch import Tensor, nn

from .._errors import Error
from .._library import core
from .._world import current
from ._modules import is_dense

SAMPLE_ENTRIES = 4096
# Fewer entries say too little about a correlation.
FEWEST_ENTRIES = 16
# Halfway between independent draws and copies.
LEAST_CORRELATION = 0.5
MOST_NAMES = 8

REMEDY = (
    "If they are constants, give `module=` to decentralize before training or copying the model. "
    "If they are running means, begin their names with `running_`. Otherwise call mean_parameters "
    "on the parts of the model that the ranks share"
)


def _centred_sample(tensor: Tensor) -> NDArray[np.float64]:
    if not is_dense(tensor):
        return np.zeros(0)
    entries = tensor.detach().flatten()[:: tensor.numel() // SAMPLE_ENTRIES | 1]
    values = entries.real.cpu().double().numpy()
    return np.asarray(values - values.mean())


def _moments(tensor: Tensor, world: core.World) -> NDArray[np.float64]:
    """A sample's length, the nodes' mean of its square, and the square of their mean."""
    sample = _centred_sample(tensor)
    means = np.append(sample, sample @ sample)
    world.mean(means, False)
    return np.array([len(sample), means[-1], means[:-1] @ means[:-1]])


def _are_related(moments: NDArray[np.float64]) -> bool | None:
    entries, mean_square, square_of_mean = moments
    nodes = current().size - len(current().lost)
    if entries < FEWEST_ENTRIES or not mean_square or nodes == 1:
        return None
    return bool((nodes * square_of_mean / mean_square - 1) / (nodes - 1) >= LEAST_CORRELATION)


def _listed(names: list[str]) -> str:
    rest = f" and {len(names) - MOST_NAMES} more" if len(names) > MOST_NAMES else ""
    return ", ".join(f"`{name}`" for name in names[:MOST_NAMES]) + rest


def judge(named: Mapping[str, Tensor], world: core.World) -> None:
    """Refuses them if they are unrelated, and otherwise warns of any that may have no mean."""
    if not named:
        return
    moments = {name: _moments(tensor, world) for name, tensor in named.items()}
    are_related = _are_related(np.sum(list(moments.values()), axis=0))
    if are_related is False:
        raise Error(
            f"mean_parameters cannot average {_listed(list(named))}: the ranks hold unrelated "
            f"values, and no decentralised optimiser trains them. {REMEDY}",
            is_known_to_all=True,
        )
    doubtful = [
        name
        for name, tensor in named.items()
        if not (are_related and isinstance(tensor, nn.Parameter))
        or _are_related(moments[name]) is False
    ]
    if doubtful and current().is_first:
        warnings.warn(
            f"dppsp: the ranks differ in {_listed(doubtful)}, which may have no meaningful mean. "
            "mean_parameters averages the dense floating-point ones all the same, and leaves each "
            f"rank its own of the rest. {REMEDY}",
            stacklevel=2,
        )
