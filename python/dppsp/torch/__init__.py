"""Decentralises a PyTorch training loop, through its optimisers' hooks."""

from ._job import load_job, save_job
from ._mean import mean_parameters
from ._optimiser import decentralize

__all__ = ["decentralize", "load_job", "mean_parameters", "save_job"]
