"""Unpickles what another site has sent. Plain pickle would run any code that it names."""

from __future__ import annotations

import io
import pickle
from typing import Any

from ._errors import Error

NUMPY = {"_reconstruct", "scalar", "_frombuffer"}
ALLOWED = {
    "builtins": {"set", "frozenset", "complex", "range", "slice", "bytearray"},
    "collections": {"OrderedDict", "Counter"},
    "numpy": {"ndarray", "dtype"},
    **{
        f"numpy.{core}.{module}": NUMPY
        for core in ("core", "_core")
        for module in ("multiarray", "numeric")
    },
    "torch": {"Size"},
    "torch._utils": {"_rebuild_tensor_v2", "_rebuild_parameter"},
}


def _storage(content: bytes) -> Any:
    import torch

    return torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("torch.storage", "_load_from_bytes"):
            return _storage
        if name not in ALLOWED.get(module, ()):
            raise Error(
                f"a site has sent a {f'{module}.{name}'!r}, but between sites only numbers, text, "
                "arrays, tensors and containers of them travel; send those"
            )
        return super().find_class(module, name)


def plain_data(content: bytes) -> Any:
    return _Unpickler(io.BytesIO(content)).load()
