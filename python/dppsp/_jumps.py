"""Notices a loss that is far higher just after an exchange than just before the next.

Each node then fits its own data within a round, and mixing undoes that. The logged loss looks good,
and the nodes' mean is poor.
"""

from __future__ import annotations

from collections import defaultdict
from statistics import fmean

# The ratio of the two losses that is worth a warning.
FAR = 3.0
# The first rounds have no correction yet, and a jump must last for some checks in a row.
CHECKS = 5


class Jumps:
    def __init__(self) -> None:
        # By name, and by the step's place in its round.
        self._losses: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
        self._streak = 0

    def add(self, name: str, place: int, value: float) -> None:
        if "loss" in name.lower() and self._streak < CHECKS:
            self._losses[name][place].append(value)

    def take(self) -> dict[str, list[float]]:
        """For each loss that was positive and logged in many rounds since the last call, its lowest
        and its highest mean at one place of a round."""
        found = {}
        for name, by_place in self._losses.items():
            means = [fmean(values) for values in by_place.values() if len(values) >= 5]
            if means and all(value >= 0 for values in by_place.values() for value in values):
                found[name] = [min(means), max(means)]
        self._losses.clear()
        return found

    def judge(self, of_nodes: list[dict[str, list[float]]], remedy: str) -> str | None:
        """Takes what `take` gave on all nodes. It gives a warning at most once."""
        if self._streak >= CHECKS:
            return None
        for name in sorted({name for node in of_nodes for name in node}):
            low, high = map(fmean, zip(*(node[name] for node in of_nodes if name in node)))
            if high > FAR * low:
                self._streak += 1
                return (
                    None
                    if self._streak < CHECKS
                    else (
                        f"`{name}` is {high:.3g} just after an exchange and {low:.3g} just before the "
                        "next. So each node is fitting its own data, and the nodes' mean is far worse "
                        f"than the training loss suggests. {remedy}"
                    )
                )
        self._streak = 0
        return None
