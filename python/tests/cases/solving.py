import json
import threading
from pathlib import Path

import dppsp
import game
import networkx
import numpy as np
from game import refused

ZERO = np.zeros(game.SHAPE)
EXACT = {"solver": {"tolerance": 1e-10}}


def test_the_closed_form_is_found_and_nothing_is_written(world):
    result = dppsp.solve(game.gradients(world.rank), ZERO, ZERO, EXACT)
    assert (result.status, result.summary["nodes"]) == ("converged", world.size)
    assert game.error(result.x, result.y, world.size) < 1e-8
    assert not Path("runs").exists()


def test_rock_paper_scissors_on_simplices(world):
    payoff = np.array([[0, 1, -2], [-1, 0, 3], [2, -3, 0]]) + world.rank - (world.size - 1) / 2
    sets = {"constraints": {"x": {"kind": "simplex"}, "y": {"kind": "simplex"}}}
    result = dppsp.solve(lambda x, y: (payoff @ y, x @ payoff), [1, 0, 0], [0, 1, 0], EXACT | sets)
    assert np.abs(np.array([result.x, result.y]) - [3 / 6, 2 / 6, 1 / 6]).max() < 1e-8


def test_scalars_and_a_missing_player(world):
    result = dppsp.solve(lambda x, y: (x - world.rank, y), 0, [], EXACT)
    assert (result.x.shape, result.y.shape) == ((), (0,))
    assert abs(result.x - (world.size - 1) / 2) < 1e-8


def test_a_stochastic_run_resumes_to_the_same_bits_with_its_measures(world):
    exact = game.gradients(world.rank)

    def noisy(x, y, random):
        return tuple(g + 0.1 * random.normal(size=g.shape) for g in exact(x, y))

    def run(folder, rounds):
        solver = {"rounds": rounds, "alpha": 0.5, "inner": {"steps": 5}}
        config = {"solver": solver, "output": {"dir": Path(folder)}}
        measures = {"rank_and_sum": lambda x, y: world.rank + x.sum()}
        more = {"stochastic": noisy, "measures": measures, "existing": "resume"}
        return dppsp.solve(exact, ZERO, ZERO, config, **more)

    whole, _, resumed = run("whole", 120), run("broken", 33), run("broken", 120)
    assert whole.x.tobytes() == resumed.x.tobytes()
    assert 1e-4 < game.error(whole.x, whole.y, world.size) < 0.1
    assert np.isclose(whole.summary["rank_and_sum"], (world.size - 1) / 2 + whole.x.sum())
    world.mean(0)
    assert json.loads(Path("whole/summary.json").read_text())["round"] == 120
    assert "rank_and_sum" in Path("whole/metrics.csv").read_text()
    assert Path("whole/report.html").exists()
    with refused("whole"):
        dppsp.solve(exact, ZERO, ZERO, {"output": {"dir": "whole"}})


def test_divergence_is_a_status(world):
    config = {"solver": {"alpha": 1e3, "inner": {"method": "gradient", "step": 100}}}
    result = dppsp.solve(game.gradients(world.rank), ZERO, ZERO, config)
    assert result.status == "diverged" and np.isnan(result.x).all()


def test_every_way_to_give_a_graph(world):
    size, rank = world.size, world.rank
    star = list(range(1, size)) if rank == 0 else [0]
    file = Path("star.edges")
    if rank == 0:
        file.write_text("".join(f"0 {leaf}\n" for leaf in range(1, size)) or "0 0\n")
        Path("star.toml").write_text("graph.file = 'star.edges'\nsolver.tolerance = 1e-10")
    world.mean(0)
    backwards = networkx.Graph([(leaf, 0) for leaf in reversed(range(size))])
    for graph in ["star", {"kind": "star"}, file, str(file), backwards]:
        assert dppsp.init(graph).neighbours == star, graph
    one, other = (dppsp.solve(game.gradients(rank), ZERO, ZERO, c) for c in (EXACT, "star.toml"))
    assert one.x.tobytes() == other.x.tobytes()


def test_bad_input_is_refused_on_all_ranks_and_the_job_goes_on(world):
    gradients = game.gradients(world.rank)
    with refused("`solver.tolerence`"):
        dppsp.solve(gradients, ZERO, ZERO, {"solver": {"tolerence": 1}})
    with refused("`solver.rounds` is <class"):
        dppsp.solve(gradients, ZERO, ZERO, {"solver": {"rounds": int}})
    with refused("x0 has dtype complex"):
        dppsp.solve(gradients, 1j, ZERO)
    with refused("ring"):
        dppsp.init("rnig")
    with refused("a node for each rank"):
        dppsp.init(networkx.path_graph(world.size + 1))
    if world.size > 1:
        with refused("disconnected"):
            dppsp.init(networkx.empty_graph(world.size))
        with refused("the shape of x0 is (3, 2) on rank 1"):
            dppsp.solve(gradients, ZERO.T if world.rank == 1 else ZERO, ZERO)
    assert dppsp.solve(gradients, ZERO, ZERO, EXACT).status == "converged"


def test_other_threads_run_while_a_rank_waits(world):
    if world.size == 1:
        return
    signal = Path("thread-ran")
    if world.rank == 0:
        threading.Timer(0.2, signal.touch).start()
    while world.rank == 1 and not signal.exists():
        threading.Event().wait(0.05)
    assert world.mean([world.rank, 1]).tolist() == [(world.size - 1) / 2, 1]
