"""A zero-sum game whose payoffs each node has measured with its own errors.

    mpirun -n 4 python game.py

No node sees another's measurements. Together they find the equilibrium of the mean game.
"""

import dppsp
import numpy as np

world = dppsp.init(graph="ring")

rock_paper_scissors = np.array([[0, 1, -1], [-1, 0, 1], [1, -1, 0]])
payoff = rock_paper_scissors + np.random.default_rng(world.rank).normal(0, 0.3, (3, 3))

# f_n(x, y) = x·payoff·y. The row player, x, minimises it.
result = dppsp.solve(
    lambda x, y: (payoff @ y, x @ payoff),
    x0=[1, 0, 0],
    y0=[1, 0, 0],
    config={
        "solver": {"tolerance": 1e-9},
        "constraints": {"x": {"kind": "simplex"}, "y": {"kind": "simplex"}},
    },
    measures={"value": lambda x, y: float(x @ payoff @ y)},
)

# At an equilibrium, neither player gains by changing to a pure strategy.
mean = world.mean(payoff)
gain = (result.x @ mean).max() - (mean @ result.y).min()
if world.rank == 0:
    print(f"{result.status}: x = {result.x.round(4)}, y = {result.y.round(4)}")
    print(f"value {result.summary['value']:.4f}; the players could gain {gain:.1e}")
