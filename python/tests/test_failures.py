"""Whatever goes wrong on one rank ends the job, with one message."""

import pytest

SOLVE = """
    import sys, numpy as np, dppsp
    world, calls = dppsp.init("ring"), 0
    def gradients(x, y):
        global calls
        calls += 1
        if calls == {call} and {where}:
            {fault}
        return x - world.rank, -y
    dppsp.solve(gradients, np.zeros(2), np.zeros(1), {{"solver": {{"rounds": 10**9}}}})
"""
LOOP = """
    import sys, torch, dppsp
    from dppsp.torch import decentralize, mean_parameters
    world, model = dppsp.init("ring"), torch.nn.Linear(2, 1)
    optimiser = decentralize(torch.optim.SGD(model.parameters(), 0.1), alpha=1.0, steps=5)
    for step in range(20):
        if step == 12 and world.rank == 1:
            {fault}
        optimiser.step()
    {after}
"""


@pytest.mark.parametrize("call", [1, 500], ids=["at start-up", "in a round"])
def test_an_exception_in_a_callback_shows_its_traceback(jobs, call):
    script = SOLVE.format(call=call, where="world.rank == 2", fault="1 / 0")
    output = jobs.fails(3, script, "ZeroDivisionError")
    assert "rank 2 ends the job" in output and "in gradients" in output


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("return x[:1], y", "has shape (1,), but x0 has (2,)"),
        ("return x, 1j * y", "df/dy from `gradients` has dtype complex128"),
        ("return x", "it must return the pair"),
        ("world.mean(1)", "may not itself use dppsp"),
    ],
)
def test_a_fault_on_all_ranks_is_told_once(jobs, fault, words):
    jobs.fails(3, SOLVE.format(call=3, where=True, fault=fault), words)


def test_leaving_from_a_callback_ends_the_job(jobs):
    script = SOLVE.format(call=500, where="world.rank == 1", fault="sys.exit(0)")
    jobs.fails(3, script, "cannot go on after its SystemExit")


@pytest.mark.parametrize(
    ("fault", "after", "words"),
    [
        ("break", "", "rank 1 is at the end of its script"),
        ("break", "with mean_parameters(model): pass", "rank 1 is in mean_parameters"),
        ("raise KeyError('mine')", "", "KeyError: 'mine'"),
    ],
)
def test_a_rank_that_leaves_its_loop(jobs, fault, after, words):
    jobs.fails(3, LOOP.format(fault=fault, after=after), words)


def test_a_nan_is_named_where_it_arose(jobs):
    script = """
        import torch, dppsp
        from dppsp.torch import decentralize
        world, model = dppsp.init(), torch.nn.Linear(2, 1)
        optimiser = decentralize(torch.optim.Adam(model.parameters()), 1.0, 5, module=model)
        for step in range(1, 16):
            is_bad = (world.rank, step) == (1, 12)
            model(torch.tensor([1, torch.nan if is_bad else 1.0])).sum().backward()
            optimiser.step()
        print("it was sent", flush=True)
    """
    words = "`weight` of optimiser 1 (Adam) holds a NaN or an infinity on rank 1, first seen after"
    assert "it was sent" not in jobs.fails(2, script, f"{words} step 12.")


def test_a_short_run_without_a_counted_step_fails_at_its_end(jobs):
    fault = "model(torch.ones(2)).sum().backward(); model.bias.data += 1"
    script = LOOP.format(fault="pass", after="").replace("optimiser.step()", fault)
    jobs.fails(2, script, "the ranks are training apart")


def test_an_interrupt_reaches_a_waiting_rank(jobs):
    script = """
        import os, signal, threading, time, dppsp
        world = dppsp.init()
        if world.rank == 0:
            threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
        else:
            time.sleep(1000)
        world.mean(1)
    """
    jobs.fails(2, script, "KeyboardInterrupt")


def test_an_interrupt_reaches_a_lone_solve(jobs):
    # A shell starts a background job with SIGINT ignored, and Python then leaves it so.
    handle = "signal.signal(signal.SIGINT, signal.default_int_handler)"
    fault = f"import signal; {handle}; signal.raise_signal(signal.SIGINT)"
    jobs.fails(0, SOLVE.format(call=500, where=True, fault=fault), "KeyboardInterrupt")


def test_a_silent_rank_is_named_but_one_may_work_on_alone_at_the_end(jobs):
    script = """
        import time, dppsp
        world = dppsp.init(timeout=1)
        time.sleep({} * world.rank)
    """
    jobs.passes(2, jobs.script(script.format(5)))
    jobs.fails(2, script.format(1000) + "    world.mean(1)", "rank 1, so the job ends")
