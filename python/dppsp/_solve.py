"""The whole solver behind a gradient callback."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import Error
from ._world import current

Array = NDArray[np.float64]
Gradients = Callable[[Array, Array], tuple[ArrayLike, ArrayLike]]
Estimate = Callable[[Array, Array, np.random.Generator], tuple[ArrayLike, ArrayLike]]
Measure = Callable[[Array, Array], float]


@dataclass(frozen=True)
class Result:
    """How a run ended, and where. It is the same on all ranks."""

    x: Array
    """The nodes' mean, shaped as `x0`; NaN if the run diverged."""
    y: Array
    status: str
    """"converged", "finished", "stopped" or "diverged"."""
    summary: dict[str, Any]
    """What `summary.json` holds: the last value of each measure, and the reason for a shortfall."""


def _numbers(values: object, what: str) -> Array:
    try:
        array = np.asarray(values)
    except (TypeError, ValueError, RuntimeError) as error:
        raise Error(f"{what} is not an array of numbers ({error})") from None
    if array.dtype.kind not in "fiu":
        found = "is None" if values is None else f"has dtype {array.dtype}"
        raise Error(f"{what} {found}; it must hold real numbers")
    return array.astype(np.float64, copy=False)


class Problem:
    """The user's callbacks as functions of z = [x; y] and a number, which the core calls."""

    def __init__(
        self,
        gradients: Gradients,
        starts: tuple[ArrayLike, ArrayLike],
        estimate: Estimate | None,
        seed: tuple[int, int],
        measures: Mapping[str, Measure],
        weak_convexity: float | None,
    ) -> None:
        x0, y0 = _numbers(starts[0], "x0"), _numbers(starts[1], "y0")
        if not (np.isfinite(x0).all() and np.isfinite(y0).all()):
            raise Error("x0 or y0 holds a NaN or an infinity; start at a finite point")
        self.shapes = x0.shape, y0.shape
        self.x0, self.y0 = x0.flatten(), y0.flatten()
        self.gradients, self.estimate, self.seed = gradients, estimate, seed
        self.sample = None if estimate is None else self._sample
        self.columns, self.measures = list(measures), measures
        self.weak_convexity = weak_convexity

    def operator(self, z: Array, _: int) -> Array:
        return self._joined(self.gradients(*self._split(z)), "gradients")

    def measure(self, z: Array, _: int) -> Array:
        values = np.empty(len(self.columns))
        for index, (name, measure) in enumerate(self.measures.items()):
            value = _numbers(measure(*self._split(z.copy())), f"the measure {name!r}")
            if value.size != 1:
                raise Error(f"the measure {name!r} has shape {value.shape}; return one number")
            values[index] = value.item()
        return values

    def _sample(self, z: Array, number: int) -> Array:
        assert self.estimate is not None
        random = np.random.default_rng([*self.seed, number])
        return self._joined(self.estimate(*self._split(z), random), "stochastic")

    def _split(self, z: Array) -> tuple[Array, Array]:
        return z[: self.x0.size].reshape(self.shapes[0]), z[self.x0.size :].reshape(self.shapes[1])

    def _joined(self, pair: object, name: str) -> Array:
        if not isinstance(pair, (tuple, list)) or len(pair) != 2:
            kind = type(pair).__name__
            raise Error(f"`{name}` returned a {kind}; it must return the pair (df/dx, df/dy)")
        parts = []
        for values, shape, player in zip(pair, self.shapes, "xy"):
            part = _numbers(values, f"df/d{player} from `{name}`")
            if part.shape != shape:
                raise Error(
                    f"df/d{player} from `{name}` has shape {part.shape}, but {player}0 has {shape}; "
                    "return the gradients in the shapes of x0 and y0"
                )
            parts.append(part.ravel())
        return np.concatenate([parts[0], -parts[1]])


def solve(
    gradients: Gradients,
    x0: ArrayLike,
    y0: ArrayLike,
    config: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    *,
    stochastic: Estimate | None = None,
    seed: int = 0,
    measures: Mapping[str, Measure] | None = None,
    weak_convexity: float | None = 0.0,
    existing: Literal["refuse", "resume", "overwrite"] = "refuse",
) -> Result:
    """Finds min over x, max over y of the mean of the nodes' f_n. All ranks call it together.

    Args:
        gradients: `(x, y) -> (df_n/dx, df_n/dy)`, shaped as `x0` and `y0`, with no minus sign.
        x0, y0: The start.
        config: The tables of a configuration, or the path of a TOML file. Files are written only
            if it has `output.dir`. Without `[graph]`, the graph is that of `init`.
        stochastic: `(x, y, random) -> (df_n/dx, df_n/dy)` on a minibatch drawn with `random`, a
            NumPy generator. Training then uses it, and `gradients` serves for measuring.
        seed: Of those generators, which also depend on the rank and on the count of calls.
        measures: Further columns, as `{name: (x, y) -> number}`. Each is taken at the nodes' mean
            point, and averaged over the nodes.
        weak_convexity: 0 if f_n is convex-concave, else its ρ, or None if that is not known.
        existing: What to do with a run that `output.dir` already holds.
    """
    world = current()
    if existing not in ("refuse", "resume", "overwrite"):
        raise Error(f"existing is {existing!r}; use 'refuse', 'resume' or 'overwrite'")
    if weak_convexity is not None and not weak_convexity >= 0:
        raise Error(f"weak_convexity is {weak_convexity}; use a number from 0 up, or None")
    problem = Problem(
        gradients, (x0, y0), stochastic, (seed, world.rank), measures or {}, weak_convexity
    )
    facts = {
        "the shape of x0": problem.shapes[0],
        "the shape of y0": problem.shapes[1],
        "the list of measures": problem.columns,
    }
    tables = dict(config or {}) if config is None or isinstance(config, Mapping) else config
    with world._doing("in dppsp.solve") as core:
        core.agree("problems", {key: str(value) for key, value in facts.items()})
        text, *points = core.solve(problem, tables, existing)
    summary = json.loads(text)
    x, y = (
        np.full(shape, np.nan) if point is None else point.reshape(shape)
        for point, shape in zip(points, problem.shapes)
    )
    return Result(x, y, summary["status"], summary)
