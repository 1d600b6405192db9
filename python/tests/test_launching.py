import json
import re

import dppsp
import pytest


@pytest.mark.parametrize(
    "lines",
    [
        "from mpi4py import MPI; import dppsp; world = dppsp.init()",
        "import dppsp; from mpi4py import MPI; world = dppsp.init()",
        "import dppsp; world = dppsp.init(); from mpi4py import MPI",
    ],
)
@pytest.mark.parametrize("end", ["", "MPI.Finalize()"])
def test_mpi4py_in_any_order(jobs, lines, end):
    check = "assert MPI.COMM_WORLD.allreduce(world.rank) == 3 * world.mean(world.rank) == 3"
    jobs.passes(3, jobs.script(f"{lines}\n{check}\n{end}"))


def test_two_halves_of_a_job_solve_apart(jobs):
    script = """
        import dppsp
        from mpi4py import MPI
        rank = MPI.COMM_WORLD.rank
        world = dppsp.init("ring", comm=MPI.COMM_WORLD.Split(rank % 2))
        result = dppsp.solve(lambda x, y: (x - rank, y), 0, [], {"solver": {"tolerance": 1e-9}})
        assert world.size == 2 and abs(result.x - (1 + rank % 2)) < 1e-8
    """
    jobs.passes(4, jobs.script(script))


def test_the_package_does_not_import_torch(jobs):
    jobs.passes(
        0, jobs.script("import sys, dppsp\ndppsp.init()\nassert 'torch' not in sys.modules")
    )


def test_a_launcher_of_another_mpi_is_refused(jobs, monkeypatch):
    monkeypatch.setenv("PMI_SIZE", "4")
    jobs.fails(0, "import dppsp\ndppsp.init()", "the launcher does not match the MPI")


def test_the_command_refuses_torchrun(jobs):
    command = "-m", "dppsp", "--config", jobs.repository / "configs/matrix-game.toml"
    status, output = jobs.finish(jobs.start(0, *jobs.torchrun(2), *command))
    assert status != 0 and "started 2 processes" in output and "`mpirun -n 2 dppsp" in output, output
    assert not (jobs.folder / "runs").exists()


def test_torchrun_may_start_processes_that_mean_to_be_alone(jobs):
    script = """
        import os, dppsp
        if os.environ["RANK"] == "0":
            del os.environ["WORLD_SIZE"]
            world = dppsp.init()
        else:
            from mpi4py import MPI
            world = dppsp.init(comm=MPI.COMM_SELF)
        assert world.size == 1
    """
    jobs.passes(0, *jobs.torchrun(2), jobs.script(script))


def test_mpirun_may_come_with_the_variables_of_torch_distributed(jobs, monkeypatch):
    for name, value in {"WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": "2", "RANK": "0"}.items():
        monkeypatch.setenv(name, value)
    jobs.passes(2, jobs.script("import dppsp\nassert dppsp.init().size == 2"))


@pytest.mark.parametrize("given", ["", "comm=MPI.COMM_WORLD"])
def test_a_message_of_the_wrong_length_ends_the_job_although_mpi4py_has_errors_returned(jobs, given):
    # Past the check of the shapes, rank 1 sends more than rank 0 has room for.
    script = f"""
        from mpi4py import MPI
        import dppsp, numpy
        world = dppsp.init({given})
        assert MPI.COMM_WORLD.Get_errhandler() == MPI.ERRORS_RETURN
        world._core.mean(numpy.ones(2 + 2 * world.rank), False)
    """
    jobs.fails(2, script, "is out of step with rank")


def test_a_communicator_that_cannot_be_duplicated_ends_the_job(jobs):
    # The first copy is mpi4py's.
    script = """
        from mpi4py import MPI
        import dppsp
        copies = iter([1])
        MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(lambda *_: next(copies)), 0)
        dppsp.init(comm=MPI.COMM_SELF)
    """
    jobs.fails(1, script, "MPI reports an error")


def test_keys_without_an_effect_are_named_once(jobs):
    script = """
        import dppsp
        def solve(config):
            dppsp.solve(lambda x, y: (x - 1, y), 0, [], {"solver": {"rounds": 2}, **config})
        dppsp.init()
        solve({})
        dppsp.init({"kind": "ring", "degree": 2}, patience=3)
        solve({"seed": 1, "problem": {"kind": "auc"}, "data": {"batch": 2}})
        solve({"constraints": {"y": {"kind": "ball", "radius": 1}}})
        solve({"output": {"checkpoint_every": 1}})
        solve({"output": {"checkpoint_every": 1, "dir": "run"}})
    """
    warned = re.findall(r"`(\S+)` has no effect", jobs.passes(2, jobs.script(script)))
    expected = "graph.degree network.patience data.batch seed problem.kind constraints.y"
    assert warned == [*expected.split(), "output.checkpoint_every"]


def test_the_command_trains(jobs):
    config = jobs.repository / "configs/matrix-game.toml"
    output = jobs.passes(3, "-m", "dppsp", "--config", config)
    assert json.loads(output.splitlines()[-1])["status"] == "converged"
    assert dppsp.__version__ in jobs.passes(0, "-m", "dppsp", "--version")
