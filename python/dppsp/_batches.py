"""Gives all ranks equally many batches in an epoch."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar

from ._errors import Error

Batch = TypeVar("Batch")


class Batches(Generic[Batch]):
    """An epoch ends when every rank has been through its loader. Until then the others start theirs
    again. It has the loader's attributes."""

    def __init__(self, loader: Iterable[Batch], rank: int, gather: Callable[[Any], list[Any]]):
        self._loader, self._rank, self._gather = loader, rank, gather
        lengths = gather(_length(loader))
        # Without all lengths, the ranks ask each other before each batch.
        self._count: int | None = None if None in lengths else max(lengths)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._loader, name)

    def __setattr__(self, name: str, value: object) -> None:
        if name.startswith("_"):
            super().__setattr__(name, value)
        else:
            setattr(self._loader, name, value)

    def __len__(self) -> int:
        if self._count is None:
            raise TypeError("some rank's loader has no length")
        return self._count

    def __iter__(self) -> Iterator[Batch]:
        done, is_first_pass = 0, True
        while done != self._count:
            before = done
            for batch in self._loader:
                if self._count is None and not any(self._gather(is_first_pass)):
                    return
                done += 1
                yield batch
                if done == self._count:
                    return
            if done == before:
                # Loaders that cannot start again are fine if all end together.
                if self._count is None and not any(self._gather(False)):
                    return
                raise self._ran_dry(is_first_pass)
            is_first_pass = False

    def _ran_dry(self, is_first_pass: bool) -> Error:
        if is_first_pass:
            return Error(
                f"the loader of rank {self._rank} gives no batch; give that rank data, and if it "
                "has fewer rows than a batch, do not set drop_last"
            )
        return Error(
            f"the loader of rank {self._rank} has fewer batches than another rank's, and cannot "
            "start again; give world.batches a DataLoader or a list, and not a generator"
        )


def _length(loader: Any) -> int | None:
    try:
        return len(loader)
    except (TypeError, NotImplementedError):
        return None
