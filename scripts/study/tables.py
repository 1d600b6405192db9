"""The study's results as Markdown."""

import math
import statistics

from claims import Group
from trainer import Result


def print_header(*titles: str) -> None:
    print()
    print_row(*titles)
    print("|---" * len(titles) + "|")


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def mean_and_error(results: list[Result], column: str) -> tuple[float, float]:
    """The mean over seeds and its standard error; both are NaN if a run diverged."""
    values = [result.get(column) for result in results]
    numbers = [value for value in values if value is not None]
    if len(numbers) < len(values):
        return math.nan, math.nan
    spread = statistics.stdev(numbers) if len(numbers) > 1 else math.nan
    return statistics.fmean(numbers), spread / len(numbers) ** 0.5


def cell(results: list[Result], column: str) -> str:
    mean, error = mean_and_error(results, column)
    if math.isnan(mean):
        return "diverged"
    digits = 3 if column == "g_loss" else int(mean < 100)
    return f"{mean:.{digits}f}" + ("" if math.isnan(error) else f" ± {error:.{digits}f}")


def print_group(group: Group, column: str) -> None:
    stages = next(iter(group.values()))
    print_header(f"{column} after steps", *(f"{steps:,}" for steps in stages))
    for name, results in group.items():
        print_row(name, *(cell(seeds, column) for seeds in results.values()))
