"""Compares the `linear` kind with statsmodels and scikit-learn on their tables (docs/study.md)."""

import json
import os
import statistics
import subprocess
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from sklearn import datasets, linear_model

SHARES = (0.5, 0.3, 0.15, 0.05)
ROUNDS = {"pooled": 300, "worst-node": 1000}
LARGEST_GAP = 1e-6


@dataclass
class Case:
    name: str
    loss: str
    table: Any
    # The nodes hold runs of the rows in this column's order, and so differ.
    order: str
    categories: list[str] = field(default_factory=list)
    ridge: float = 0.0

    def __post_init__(self) -> None:
        self.table = self.table.sort_values(self.order, kind="stable").reset_index(drop=True)
        self.table[self.categories] = self.table[self.categories].astype(int)
        patchy = self.table.columns.drop("label")[0]
        self.table[patchy] = self.table[patchy].mask(self.table.index % 17 == 0)
        ends = np.cumsum(SHARES[:-1]) * len(self.table)
        self.files = self.table.groupby(np.searchsorted(ends, self.table.index, side="right"))
        self.nodes = self.files.ngroup()[self.table[patchy].notna()].to_numpy()
        self.table = self.table.dropna()

    def design(self) -> Any:
        features = self.table.drop(columns="label")
        features = pd.get_dummies(
            features, columns=self.categories, prefix_sep="=", drop_first=not self.ridge
        )
        return features.astype(float).assign(intercept=1.0)


def cases() -> list[Case]:
    def of(load: Any, **options: Any) -> Any:
        return load(as_frame=True, **options).frame.rename(columns={"target": "label"})

    fair = sm.datasets.fair.load_pandas().data
    fair = fair.assign(label=(fair.pop("affairs") > 0).astype(int))
    vote = sm.datasets.anes96.load_pandas().data
    vote = vote[["popul", "TVnews", "selfLR", "age", "educ", "income", "PID"]]
    health = sm.datasets.randhie.load_pandas().data.rename(columns={"mdvis": "label"})
    diabetes = of(datasets.load_diabetes, scaled=False)
    return [
        Case("Fair's affairs", "logistic", fair, "educ", ["occupation", "religious"]),
        Case("diabetes", "squared", diabetes, "bp", ["sex"]),
        Case("RAND health insurance", "squared", health, "lpi"),
        Case("ANES 1996", "multinomial", vote.rename(columns={"PID": "label"}), "age"),
        Case(
            "breast cancer", "logistic", of(datasets.load_breast_cancer), "mean texture", [], 0.01
        ),
        Case("wine", "multinomial", of(datasets.load_wine), "ash", [], 0.01),
    ]


def train(case: Case, objective: str, folder: Path) -> tuple[dict[str, Any], float]:
    """The summary, and the seconds that the command took."""
    for node, rows in case.files:
        rows.to_csv(folder / f"{node}.csv", index=False)
    (folder / "study.toml").write_text(
        f"problem = {{ kind = 'linear', loss = '{case.loss}', objective = '{objective}', "
        f"ridge = {case.ridge} }}\ngraph.kind = 'ring'\noutput.dir = 'run'\n"
        f"data = {{ path = '{{rank}}.csv', missing = 'drop', category_columns = {case.categories} }}"
    )
    command = [os.environ["DPPSP"], "--config", "study.toml", "--local-nodes", "4", "--overwrite"]
    began = time.perf_counter()
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(done.stderr)
    return json.loads(done.stdout), time.perf_counter() - began


def reference(case: Case, weights: Any) -> tuple[Any, Any]:
    """The coefficients for rows of these `weights`, and their errors if the rows count equally.

    Both have a row for each column of the design, and a column for each class that has weights.
    """
    design, labels = case.design(), case.table["label"]
    if np.ptp(weights) == 0 and not case.ridge:
        models = {"logistic": sm.Logit, "squared": sm.OLS, "multinomial": sm.MNLogit}
        options = {} if case.loss == "squared" else {"disp": False, "tol": 1e-9}
        fit = models[case.loss](labels, design).fit(**options)
        return np.c_[fit.params], np.c_[fit.bse]
    if case.loss == "squared":
        return np.c_[sm.WLS(labels, design, weights).fit().params], None
    model = linear_model.LogisticRegression(
        C=1 / case.ridge if case.ridge else np.inf, solver="newton-cholesky", tol=1e-12
    )
    features = design.drop(columns="intercept").to_numpy()
    # Without a ridge the units do not matter, and its solver needs even ones.
    means, units = features.mean(0), 1 if case.ridge else features.std(0)
    model.fit((features - means) / units, labels, weights)
    slopes = model.coef_ / units
    found = np.c_[slopes, model.intercept_ - slopes @ means].T
    if case.loss == "multinomial" and case.ridge:
        found[-1] -= found[-1].mean()
    elif case.loss == "multinomial":
        found = found[:, 1:] - found[:, :1]
    return found, None


def gap(ours: Any, theirs: Any) -> float:
    """The largest difference, relative to the value if that is above 1."""
    return float(np.max(np.abs(ours - theirs) / np.maximum(1, np.abs(theirs))))


def compare(case: Case, objective: str, folder: Path) -> tuple[str, bool]:
    """A line of the table, and whether it is good.

    The worst case is right if its weights give the same fit, and lie on nodes of the largest loss.
    """
    summary, _ = train(case, objective, folder)
    nodes, shares = case.nodes, summary.get("node_weights")
    weights = np.full(len(nodes), 1 / len(nodes))
    gaps = []
    if shares:
        weights = (np.maximum(shares, 0) / np.bincount(nodes))[nodes]
        losses = pd.read_csv(folder / "run/evaluation.csv").query("model == 'joint'")["loss"][:4]
        gaps.append(gap(losses @ np.array(shares), losses.max()))
    ours = pd.read_csv(folder / "run/coefficients.csv").query("note != 'reference'")
    ours = ours.assign(column=ours.get("class", 0)).pivot(index="feature", columns="column")
    ours = ours.loc[case.design().columns]
    estimates, errors = reference(case, weights)
    gaps.append(gap(ours["estimate"].to_numpy(), estimates))
    of_errors = [] if errors is None else [gap(ours["std_error"].to_numpy() / errors, 1.0)]
    cells = [case.name, f"{len(nodes):,}", case.loss, case.ridge, objective, summary["round"]]
    cells += [f"{max(gaps):.0e}", "".join(f"{it:.0e}" for it in of_errors)]
    is_quick = summary["status"] == "converged" and summary["round"] <= ROUNDS[objective]
    is_right = all(it < LARGEST_GAP for it in gaps + of_errors)
    return "| " + " | ".join(map(str, cells)) + " |", is_quick and is_right


def growth(case: Case, folder: Path) -> None:
    print("\n| rows | rounds | bytes sent | seconds |\n|---|---|---|---|")
    for copies in (1, 10, 100):
        larger = Case(case.name, case.loss, pd.concat([case.table] * copies), case.order)
        turns = [train(larger, "pooled", folder) for _ in range(3)]
        summary, seconds = turns[0][0], statistics.median(turn[1] for turn in turns)
        used, rounds, sent = summary["rows_used"], summary["round"], summary["bytes_sent"]
        print(f"| {used:,} | {rounds} | {sent:,} | {seconds:.2f} |")


def main() -> None:
    print("| table | rows | loss | ridge | objective | rounds | coefficients | errors |")
    print("|---" * 8 + "|")
    verdicts = []
    with tempfile.TemporaryDirectory() as folder:
        for case in cases():
            for objective in ROUNDS:
                line, is_good = compare(case, objective, Path(folder))
                print(line, flush=True)
                verdicts.append(is_good)
        growth(cases()[0], Path(folder))
    if not all(verdicts):
        raise SystemExit(f"some fits took too many rounds, or differ by over {LARGEST_GAP}")


if __name__ == "__main__":
    main()
