"""Numbers, tensors, arrays and dictionaries of them, as one array and back."""

from __future__ import annotations

import math
import numbers
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import Error

Array = NDArray[np.float64]


def array_of(value: Any, what: str) -> Array:
    if hasattr(value, "detach"):
        value = value.detach().cpu().double().numpy()
    try:
        if value is None or isinstance(value, (str, bytes)):
            raise TypeError
        return np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, RuntimeError):
        kind = type(value).__name__
        raise Error(f"{what} is a {kind}; give a number, a tensor or an array") from None


def checked_weight(weight: Any, *, may_be_zero: bool) -> float | None:
    if weight is None:
        return None
    number = weight.item() if getattr(weight, "ndim", 1) == 0 else weight
    value = float(number) if isinstance(number, numbers.Real) else math.nan
    if 0 < value < math.inf or (value == 0 and may_be_zero):
        return value
    raise Error(f"weight is {weight!r}; give a positive number, such as this node's count of rows")


class Packed:
    """A dictionary's entries are in the order of their keys, which ranks may have added in any."""

    def __init__(self, values: Any) -> None:
        self._values = values
        self._leaves = dict(sorted(_leaves(values, ""), key=lambda leaf: leaf[0]))
        self.entries = np.concatenate([[], *(leaf.ravel() for leaf in self._leaves.values())])

    def __str__(self) -> str:
        if not isinstance(self._values, Mapping):
            return f"shape {self._leaves[''].shape}"
        digest = zlib.crc32(str([(k, leaf.shape) for k, leaf in self._leaves.items()]).encode())
        return f"the keys {sorted(map(str, self._values))!s:.60} (list {digest:08x})"

    def unpacked(self) -> Any:
        ends = np.cumsum([leaf.size for leaf in self._leaves.values()], dtype=int)
        parts = zip(self._leaves.items(), np.split(self.entries, ends))
        arrays = {path: part.reshape(leaf.shape) for (path, leaf), part in parts}
        return _rebuilt(self._values, "", arrays)


def _leaves(values: Any, path: str) -> Iterator[tuple[str, Array]]:
    if isinstance(values, Mapping):
        for key, value in values.items():
            yield from _leaves(value, f"{path}[{key!r}]")
    else:
        yield path, array_of(values, f"the value{path}")


def _rebuilt(like: Any, path: str, arrays: dict[str, Array]) -> Any:
    if isinstance(like, Mapping):
        return {key: _rebuilt(value, f"{path}[{key!r}]", arrays) for key, value in like.items()}
    return arrays[path] if arrays[path].ndim else float(arrays[path])
