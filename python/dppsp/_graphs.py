"""The ways to name a graph."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from ._errors import Error
from ._library import core

Edges = tuple[list[str], list[tuple[int, int]]]


def settings_or_edges(graph: Any) -> tuple[dict[str, object] | None, Edges | None]:
    """A `[graph]` table, or else the nodes' names and pairs of positions among them."""
    if graph is None:
        return None, None
    if isinstance(graph, Mapping):
        return dict(graph), None
    if isinstance(graph, str) and graph.replace("-", "").isalpha() and not _is_only_a_file(graph):
        return {"kind": graph}, None
    if isinstance(graph, (str, os.PathLike)):
        return {"file": graph}, None
    if not (hasattr(graph, "nodes") and hasattr(graph, "edges")):
        raise Error(
            f"graph is {graph!r}; give a kind such as 'ring', a file, a dictionary like [graph] "
            "or a NetworkX graph"
        )
    positions = {node: position for position, node in enumerate(graph.nodes)}
    edges = [(positions[one], positions[other]) for one, other, *_ in graph.edges]
    return None, (list(map(str, positions)), edges)


def _is_only_a_file(word: str) -> bool:
    return word not in core.graph_kinds() and os.path.isfile(word)
