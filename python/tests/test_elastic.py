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
def test_a_long_pause_is_not_waited_for_and_the_state_loads(jobs, compression):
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


PAUSING = """
    import time
    import dppsp, torch
    from dppsp.torch import decentralize, mean_parameters

    world = dppsp.init("ring", mode="elastic", patience={patience})
    model = torch.nn.Linear(1, 1, bias=False, dtype=torch.float64)
    optimizer = decentralize(torch.optim.SGD(model.parameters(), 0.2), 1.0, 3, average_steps=30)
    for step in range(450):
        optimizer.zero_grad()
        ((model.weight - world.rank).square() / 2).sum().backward()
        optimizer.step()
        time.sleep(({seconds}) * (world.rank == 3))
    for averaged in (False, True):
        with mean_parameters(model, averaged=averaged):
            assert abs(model.weight.item() - {answer}) < 1e-3, model.weight
"""


@pytest.mark.parametrize(
    ("patience", "seconds", "answer"),
    [("'auto'", "2 * (step == 60)", 1.5), (0.002, 0.005, 1.5), ("'auto'", "16 * (step == 6)", 1.0)],
)
def test_a_late_rank_keeps_its_share_or_is_named(jobs, patience, seconds, answer):
    text = PAUSING.format(patience=patience, seconds=seconds, answer=answer)
    output = jobs.passes(4, jobs.script(text))
    assert ("rank 3 was out of touch" in output) == (answer != 1.5), output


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


def test_time_averages_forget_a_lost_rank(ulfm):
    text = """
        import os, signal
        import dppsp, torch
        from dppsp.torch import decentralize, mean_parameters
        world, calls = dppsp.init("ring", mode="elastic"), 0

        def noisy(x, y, random):
            global calls
            calls += 1
            if world.rank == 3 and calls > 6000:
                os.kill(os.getpid(), signal.SIGKILL)
            return x - world.rank + 0.01 * random.standard_normal(1), y

        config = {"solver": {"rounds": 400, "inner": {"steps": 10}}}
        result = dppsp.solve(lambda x, y: (x - world.rank, y), [0], [0], config, stochastic=noisy)
        assert abs(result.x - 1) < 0.02 and result.summary["lost_nodes"] == [3], result

        model = torch.nn.Linear(1, 1, bias=False, dtype=torch.float64)
        optimizer = decentralize(torch.optim.SGD(model.parameters(), 0.2), 1.0, 3, average_steps=900)
        for step in range(1200):
            if world.rank == 2 and step == 600:
                os.kill(os.getpid(), signal.SIGKILL)
            optimizer.zero_grad()
            ((model.weight - world.rank).square() / 2).sum().backward()
            optimizer.step()
        with mean_parameters(model, averaged=True):
            assert abs(model.weight.item() - 0.5) < 0.02, model.weight
        print("forgotten")
    """
    assert ulfm.passes(4, ulfm.script(text)).count("forgotten") == 2


@pytest.mark.parametrize("host", ["", "import mpi4py.MPI"])
@pytest.mark.parametrize("blow", ["SIGSTOP", "SIGKILL"])
def test_after_a_loss_python_exits_as_usual(jobs, request, blow, host):
    if blow == "SIGKILL":
        request.getfixturevalue("ulfm")
    text = f"""
        import atexit, os, signal
        {host}
        import dppsp
        atexit.register(lambda: print("the script's own handler ran"))
        world = dppsp.init(mode="elastic", timeout=3)
        log = open(f"log-{{world.rank}}", "w")
        if world.rank == 2:
            os.kill(os.getpid(), signal.{blow})
        world.mean(1.0)
        log.write("the score")
        raise SystemExit(3 * world.rank)
    """
    status, output = jobs.finish(jobs.start(3, jobs.script(text)))
    assert (status, output.count("own handler ran")) == (3, 2), output
    assert all((jobs.folder / f"log-{rank}").read_text() == "the score" for rank in (0, 1))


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
