"""Pickle between sites. The usual one would run any code that another site names."""

from __future__ import annotations

import io
import pickle
import sys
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
    __name__: {"_tensor"},
}


def _tensor(content: bytes) -> Any:
    import torch

    return torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        torch = sys.modules.get("torch")
        if torch is None or not isinstance(value, torch.Tensor):
            return NotImplemented
        # A view would take all of its storage along, which may be the site's data.
        torch.save(value.detach().clone(), content := io.BytesIO())
        return _tensor, (content.getvalue(),)


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if name not in ALLOWED.get(module, ()):
            raise Error(
                f"a site has sent a {f'{module}.{name}'!r}, but between sites only numbers, text, "
                "arrays, tensors and containers of them travel; send those"
            )
        return super().find_class(module, name)


def dumps(value: Any) -> bytes:
    _Pickler(content := io.BytesIO(), protocol=4).dump(value)
    return content.getvalue()


def loads(content: bytes) -> Any:
    return _Unpickler(io.BytesIO(content)).load()
