"""Saves a whole job, and loads it.

Each rank has its own file, and needs no shared disk. A file's name has the number of its save, and
the last set is deleted only once all ranks have written the next.
"""

from __future__ import annotations

import os
import random
import re
import tempfile
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from .._errors import Error
from .._world import World, current

FORMAT = 1
# The first key of a file, by which dppsp knows its own.
MARK = "dppsp_job"
COMMON = (nn.Module, torch.optim.Optimizer, torch.optim.lr_scheduler.LRScheduler, int, float)
NAME = re.compile(r"save-(\d+)-rank-(\d+)-of-(\d+)\.pt")


def save_job(folder: str | os.PathLike[str], /, **items: Any) -> None:
    """Saves what each rank needs to go on with the same bits. All ranks call it together.

    An item is anything with a `state_dict`, or a plain value such as the epoch. The random states
    of PyTorch, NumPy and Python are saved too. The folder's last save is replaced.
    """
    world, folder = current(), Path(folder)
    states = {name: it.state_dict() if _has_state(it) else it for name, it in items.items()}
    earlier = _files(folder, world)
    latest = max((number for number, _ in earlier), default=0)
    number = 1 + max(world._gather(latest, "in save_job"))
    path = folder / f"save-{number}-rank-{world.rank}-of-{world.size}.pt"
    try:
        _write(path, {MARK: FORMAT, "items": states, "random": random_states()})
    except OSError as error:
        raise Error(f"cannot write {path} ({error}); the last save is still whole") from None
    site = world._site
    is_site_back = world._gather(site and site.core.can_rejoin(), "at the end of save_job")
    for old in filter(_is_own, earlier.values()):
        old.unlink()
    if site and any(is_site_back):
        site.restart("a lost site is back")


def load_job(folder: str | os.PathLike[str], /, **items: Any) -> dict[str, Any]:
    """Loads the last save into the items that have a `state_dict`. All ranks call it together.

    It returns the plain values. If nothing has been saved, those are the ones given here.
    """
    world, folder = current(), Path(folder)
    values = {name: item for name, item in items.items() if not _has_state(item)}
    files = _files(folder, world)
    of_ranks = world._gather(set(files), "in load_job")
    if not any(of_ranks):
        return values
    whole = [key for key in set.intersection(*of_ranks) if key[1] == world.size]
    latest = max(set.union(*of_ranks))
    if whole and latest[1] == world.size:
        path = files[max(whole)]
        saved = _read(path)
        set_random_states(saved["random"])
    elif world._site is not None:
        # A site may have been lost before it had written the first save.
        if latest == (1, world.size) and not world._is_elastic:
            return values
        path, saved = folder, _catch_up(world, files, [latest in keys for keys in of_ranks], items)
    else:
        root = next(rank for rank, keys in enumerate(of_ranks) if latest in keys)
        own: Any = (files[latest], _read(files[latest])) if world.rank == root else None
        path, saved = world.broadcast(own, root)
        if world.is_first:
            warnings.warn(
                f"dppsp: not each of the {world.size} ranks has a file of its own from the last "
                f"save in {folder}, so all go on from {path.name}",
                stacklevel=2,
            )
    for name in items.keys() - saved["items"].keys():
        raise Error(f"{path} has no `{name}`, but {', '.join(saved['items'])}; use those names")
    # Models come first, since an optimiser's state goes with their parameters.
    for name in sorted(items, key=lambda name: not isinstance(items[name], nn.Module)):
        if name not in values:
            items[name].load_state_dict(saved["items"][name])
    return {name: saved["items"][name] for name in values}


def _catch_up(
    world: World, files: dict[tuple[int, int], Path], has_latest: list[bool], items: dict[str, Any]
) -> dict[str, Any]:
    """What a site goes on from if not all have the latest save. The models, optimisers, schedulers
    and numbers are those of one that has it. Any other item may be about rows, and never travels.
    """
    if not world._is_elastic:
        lacking = ", ".join(str(rank) for rank, has in enumerate(has_latest) if not has)
        raise Error(
            f"the last save is missing at rank {lacking}; restore its folder there, or move the "
            "saves away at all sites to start anew"
        )
    states = {name: it.state_dict() if _has_state(it) else it for name, it in items.items()}
    if files:
        own = _read(files[max(files)])
        states = own["items"]
        set_random_states(own["random"])
    shared = {name: states[name] for name in states if isinstance(items.get(name), COMMON)}
    return {"items": {**states, **world.broadcast(shared, has_latest.index(True))}}


def random_states() -> dict[str, Any]:
    """In types that `torch.load` takes with `weights_only`."""
    kind, keys, *rest = np.random.get_state()
    return {
        "torch": torch.get_rng_state(),
        "cuda": torch.cuda.get_rng_state() if torch.cuda.is_initialized() else None,  # type: ignore[no-untyped-call,unused-ignore]
        "numpy": (kind, np.asarray(keys).tolist(), *rest),
        "python": random.getstate(),
    }


def set_random_states(states: dict[str, Any]) -> None:
    torch.set_rng_state(states["torch"])
    if states["cuda"] is not None and torch.cuda.is_available():
        torch.cuda.set_rng_state(states["cuda"])
    np.random.set_state(states["numpy"])
    random.setstate(states["python"])


def _has_state(item: object) -> bool:
    return hasattr(item, "state_dict") and hasattr(item, "load_state_dict")


def _files(folder: Path, world: World) -> dict[tuple[int, int], Path]:
    """This rank's, by the number of the save and the size of its job."""
    if folder.exists() and not folder.is_dir():
        raise Error(f"{folder} is a file; save_job and load_job take a folder")
    matches = (NAME.fullmatch(path.name) for path in folder.glob("save-*.pt"))
    return {(int(m[1]), int(m[3])): folder / m[0] for m in matches if m and int(m[2]) == world.rank}


def _write(path: Path, content: dict[str, Any]) -> None:
    """Whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".dppsp-partial-", dir=path.parent) as staging:
        staged = Path(staging, path.name)
        with staged.open("wb") as file:
            torch.save(content, file)
            file.flush()
            os.fsync(file.fileno())
        staged.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def _is_own(path: Path, *, must_be_whole: bool = False) -> bool:
    try:
        with zipfile.ZipFile(path) as archive, archive.open(archive.namelist()[0]) as first:
            is_marked = MARK.encode() in first.read(64)
            return is_marked and not (must_be_whole and archive.testzip())
    except (OSError, IndexError, zipfile.BadZipFile):
        return False


def _read(path: Path) -> dict[str, Any]:
    if not _is_own(path, must_be_whole=True):
        raise Error(
            f"{path} is damaged, or is not from save_job; restore it, or move it away so that this "
            "rank starts from another's file"
        )
    saved: dict[str, Any] = torch.load(path, map_location="cpu", weights_only=False)
    if saved[MARK] > FORMAT:
        raise Error(f"{path} has the format {saved[MARK]}; upgrade dppsp to load it")
    return saved
