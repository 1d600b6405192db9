import os

import pytest

# The nodes' losses have their minima at their ranks, so the answer is the mean of the living ranks.
LOOP = """
    import atexit, copy, gc, os, signal, time
    import dppsp, torch
    from dppsp.torch import decentralize, mean_parameters

    @atexit.register
    def collect_after_mpi_has_ended():
        globals().update(model=None, optimizer=None, successor=None, old=None, new=None)
        gc.collect()

    world = dppsp.init("ring", mode="elastic", timeout={timeout})
    torch.manual_seed(world.rank)
    model = torch.nn.Linear(300, 1, dtype=torch.float64)
    optimizer = torch.optim.SGD(model.parameters(), lr=0.2)
    compression = "{compression}"
    decentralize(optimizer, alpha=1.0, steps=3, compression=compression)

    def train(steps):
        for _ in range(steps):
            optimizer.zero_grad()
            sum((p - world.rank).square().sum() / 2 for p in model.parameters()).backward()
            optimizer.step()

    def check(answer):
        with mean_parameters(model):
            assert abs(model.weight - answer).max() < 1e-8, model.weight
        assert world.mean(world.rank) == answer
"""


def script(jobs, rest, timeout=900, compression="none"):
    return jobs.script(LOOP.format(timeout=timeout, compression=compression) + rest)


@pytest.mark.parametrize("compression", ["none", "4-bit"])
def test_a_pause_holds_nobody_up_and_the_state_loads(jobs, compression):
    rest = """
    train(30)
    while world.rank == 2 and not os.path.exists("passed"):
        time.sleep(0.01)
    train(90)
    open("passed", "w").close()
    world.mean(0)
    train(450)
    check(1.5)
    optimizer.load_state_dict(copy.deepcopy(optimizer.state_dict()))
    train(6)
    check(1.5)
    successor = decentralize(torch.optim.Adam(model.parameters()), 0.5, 3, compression=compression)
    old, new = (one.state_dict()["dppsp"]["buckets"][0] for one in (optimizer, successor))
    shares = [name for name in old if name.startswith("edge_s")]
    assert len(shares) == 2 and all(torch.equal(new[name], old[name] / 2) for name in shares)
    """
    jobs.passes(4, script(jobs, rest, compression=compression))


def losing(blow):
    return f"""
    train(30)
    if world.rank == 0:
        os.kill(os.getpid(), signal.{blow})
    train(30)
    world.mean(0)
    train(450)
    check(2.0)
    assert world.lost == [0] and world.is_first == (world.rank == 1)
    print("the survivors agree")
    """


def test_a_frozen_rank_is_given_up(jobs):
    output = jobs.passes(4, script(jobs, losing("SIGSTOP"), timeout=5))
    assert output.count("the survivors agree") == 3


@pytest.fixture
def ulfm(jobs, monkeypatch):
    folder = os.environ["ULFM_MPI"]
    monkeypatch.setenv("MPIRUN", f"{folder}/bin/mpirun")
    monkeypatch.setenv("LD_LIBRARY_PATH", f"{folder}/lib")
    jobs.options = ["--with-ft", "ulfm"]
    return jobs


def test_a_loop_outlives_a_killed_rank(ulfm):
    assert ulfm.passes(4, script(ulfm, losing("SIGKILL"))).count("the survivors agree") == 3


def test_a_frozen_rank_is_given_up_on_a_communicator_from_mpi4py(ulfm):
    text = LOOP.format(timeout=5, compression="none") + losing("SIGSTOP")
    text = text.replace("import dppsp, torch", "import dppsp, mpi4py.MPI, torch")
    text = text.replace("timeout=5", "timeout=5, comm=mpi4py.MPI.COMM_WORLD")
    assert ulfm.passes(4, ulfm.script(text)).count("the survivors agree") == 3


def test_solve_outlives_a_killed_rank(ulfm):
    text = """
        import os, signal
        import dppsp
        world = dppsp.init("ring", mode="elastic")

        def gradients(x, y):
            return x - world.rank, y

        def strike(x, y):
            if world.rank == 3:
                os.kill(os.getpid(), signal.SIGKILL)
            return 0.0

        config = {"solver": {"tolerance": 1e-10}}
        result = dppsp.solve(gradients, 0, [], config, measures={"strike": strike})
        assert abs(result.x - 1) < 1e-8 and result.summary["lost_nodes"] == [3], result
        print("solved")
    """
    assert ulfm.passes(4, ulfm.script(text)).count("solved") == 3


def test_an_exception_still_ends_the_job(ulfm):
    text = """
        import dppsp
        world = dppsp.init(mode="elastic")
        world.mean(1.0)
        world.mean(1 / (world.rank - 1))
    """
    ulfm.fails(3, text, "ZeroDivisionError")


def test_ranks_that_part_ways_are_still_found(jobs):
    text = """
        import dppsp
        world = dppsp.init(mode="elastic")
        if world.rank > 0:
            world.mean(1.0)
    """
    jobs.fails(3, text, "the ranks are out of step")
