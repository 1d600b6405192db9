"""Decentralises a PyTorch training loop, through its optimisers' hooks."""

from ._mean import mean_parameters
from ._optimiser import decentralize

__all__ = ["decentralize", "mean_parameters"]
