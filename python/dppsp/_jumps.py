"""Notices a loss that is far higher just after an exchange than just before the next.

Each node then fits its own data within a round, and mixing undoes that. The logged loss looks good,
and the nodes' mean is poor.
"""

from __future__ import annotations

from collections import defaultdict
from statistics import fmean

# The first rounds have no correction yet, so a jump must last for so many checks in a row.
CHECKS = 3
# The ratio of the two losses that is worth a warning, and the remedy. An automatic α does well with
# larger jumps than a number does.
WITH_NUMBER = 1.5, "Leave alpha out of decentralize, or make it much smaller"
WITH_AUTO = 2.5, "Give decentralize fewer steps, or use a graph with more edges"


class Jumps:
    def __init__(self) -> None:
        # By name, and by the step's place in its round.
        self._losses: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
        self._streak = 0
        self._highest: dict[str, float] = {}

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

    def judge(self, of_nodes: list[dict[str, list[float]]], *, is_alpha_given: bool) -> str | None:
        """Takes what `take` gave on all nodes. It gives a warning at most once."""
        far, remedy = WITH_NUMBER if is_alpha_given else WITH_AUTO
        for name in sorted({name for node in of_nodes for name in node}):
            low, high = map(fmean, zip(*(node[name] for node in of_nodes if name in node)))
            # A loss that falls fast is higher at a round's start with no fault.
            is_falling = high < self._highest.get(name, high) / 2
            self._highest[name] = high
            if len(of_nodes) > 1 and high > far * low and not is_falling:
                self._streak += 1
                warning = (
                    f"`{name}` is {high:.3g} just after an exchange and {low:.3g} just before the "
                    "next. So each node is fitting its own data, and the nodes' mean may be far "
                    f"worse than the training loss suggests. {remedy}"
                )
                return warning if self._streak == CHECKS else None
        if self._streak < CHECKS:
            self._streak = 0
        return None
