"""Times the loading of a CSV file of 20 mixed columns against pandas (docs/performance.md)."""

import os
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

ROWS, TURNS = (100_000, 1_000_000), 5
SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6}

# A child's peak memory counts its parent's, so this process leaves pandas to others.
WRITE = """
import sys, numpy, pandas
rows, random = int(sys.argv[2]), numpy.random.default_rng(0)
table = {f"measure {i}": random.normal(50, 20, rows).round(3) for i in range(8)}
table |= {f"count {i}": random.poisson(10**i, rows) for i in range(4)}
for kinds in (3, 8, 20, 50):
    table[f"kind of {kinds}"] = random.choice([f"kind-{i}" for i in range(kinds)], rows)
table |= {f"answer {i}": random.choice(["yes", "no"], rows) for i in range(2)}
table["note"] = [f"seen on visit {number}" for number in random.integers(0, 10**9, rows)]
frame = pandas.DataFrame(table)
for title in ("measure 0", "measure 1", "kind of 8"):
    frame.loc[random.random(rows) < 0.05, title] = None
frame.assign(label=random.integers(0, 2, rows)).to_csv(sys.argv[1], index=False)
"""
READ = """
import sys, time
if len(sys.argv) > 2:
    sys.modules[sys.argv[2]] = None
import pandas
began = time.perf_counter()
pandas.read_csv(sys.argv[1])
print(f"problem: close time.busy={time.perf_counter() - began:.3f}s")
"""
# With given steps, the start-up does little but load.
CONFIG = """
problem.kind = "auc"
data.path = "table.csv"
solver = { rounds = 1, alpha = 1e-9, inner = { method = "gradient", steps = 1, step = 1e-9 } }
"""


def cost(*command: str) -> tuple[float, float]:
    """The seconds of loading, as the command logs them, and its peak memory in MB."""
    child = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    log = child.stdout.read() if child.stdout else ""
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    found = re.search(r"problem: close time.busy=([\d.]+)(\w+)", log)
    if child.returncode or not found:
        raise SystemExit(log)
    return float(found[1]) * SECONDS[found[2]], usage.ru_maxrss * 1024 / 1e6


def compare(*hidden: str) -> str:
    """The cells of a line, for pandas without the `hidden` module."""
    ours = os.environ["DPPSP"], "--config", "auc.toml", "--overwrite"
    theirs = sys.executable, "-c", READ, "table.csv", *hidden
    turns = [(*cost(*ours), *cost(*theirs)) for _ in range(TURNS)]
    seconds, memory, other_seconds, other_memory = map(statistics.median, zip(*turns))
    ratios = sorted(turn[0] / turn[2] for turn in turns)
    return (
        f"{seconds:.2f} | {other_seconds:.2f} | {statistics.median(ratios):.2f} "
        f"({ratios[0]:.2f}–{ratios[-1]:.2f}) | {memory:.0f} / {other_memory:.0f}"
    )


def main() -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print("| rows | against | dppsp, s | pandas, s | ratio | peak MB, dppsp / pandas |")
    print("|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("auc.toml").write_text(CONFIG)
        for rows in ROWS:
            subprocess.run([sys.executable, "-c", WRITE, "table.csv", str(rows)], check=True)
            print(f"| {rows:,} | pandas | {compare('pyarrow')} |")
            print(f"| {rows:,} | pandas with PyArrow | {compare()} |")


if __name__ == "__main__":
    main()
