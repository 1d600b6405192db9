import json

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


def test_the_command_trains(jobs):
    config = jobs.repository / "configs/matrix-game.toml"
    output = jobs.passes(3, "-m", "dppsp", "--config", config)
    assert json.loads(output.splitlines()[-1])["status"] == "converged"
    assert dppsp.__version__ in jobs.passes(0, "-m", "dppsp", "--version")
