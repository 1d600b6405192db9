"""Runs scripts as users do: in processes of their own, under a real mpirun."""

import os
import re
import shutil
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

PATIENCE_SECONDS = 180
VARIABLES = {"OMP_NUM_THREADS": "1", "DPPSP_LOG": "warn", "GLOO_SOCKET_IFNAME": "lo"}
CASES = Path(__file__).with_name("cases")


class Jobs:
    repository = Path(__file__).resolve().parents[2]

    def __init__(self, folder):
        self.folder = folder
        self.options = []
        self.started = []

    def start(self, ranks, *arguments):
        launcher = [shutil.which(os.environ.get("MPIRUN", "mpirun")), "-n", str(ranks)]
        launcher += self.options
        job = subprocess.Popen(
            [*(launcher if ranks else []), sys.executable, *map(str, arguments)],
            cwd=self.folder,
            env={**os.environ, **VARIABLES},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )
        self.started.append(job)
        return job

    @staticmethod
    def torchrun(processes, *meeting):
        """The arguments of Python that start it."""
        meeting = meeting or ["--standalone", "--local-addr=127.0.0.1"]
        return "-m", "torch.distributed.run", *meeting, f"--nproc-per-node={processes}"

    def launch(self, launcher, ranks):
        """The first arguments of `start` and `passes`."""
        return (ranks,) if launcher == "mpirun" else (0, *self.torchrun(ranks))

    def blocks(self, page):
        """The Python code of a page of the manual."""
        text = (self.repository / "docs" / page).read_text()
        return re.findall(r"```python\n(.*?)```", text, re.DOTALL)

    def finish(self, job):
        """The exit status and all output."""
        try:
            output, _ = job.communicate(timeout=PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            os.killpg(job.pid, signal.SIGTERM)
            pytest.fail(f"the job hung:\n{job.communicate()[0]}")
        return job.returncode, output

    def script(self, text):
        path = self.folder / "script.py"
        path.write_text(textwrap.dedent(text))
        return path

    def passes(self, ranks, *arguments):
        """With 0 ranks there is no launcher."""
        status, output = self.finish(self.start(ranks, *arguments))
        assert status == 0, output
        return output

    def fails(self, ranks, text, words):
        """The script must end the job, and say `words` once."""
        status, output = self.finish(self.start(ranks, self.script(text)))
        assert status != 0, output
        # A traceback quotes the code that made the message, indented.
        messages = [line for line in output.splitlines() if not line.startswith(" ")]
        assert sum(words in line for line in messages) == 1, output
        return output

    def cases(self, ranks, modules, launcher="mpirun"):
        """Runs each `test_` function of some modules of cases/ on all ranks of one job."""
        output = self.passes(*self.launch(launcher, ranks), CASES / "run.py", *modules)
        assert all(f"all cases of {module} passed" in output for module in modules)


@pytest.fixture
def jobs(tmp_path):
    jobs = Jobs(tmp_path)
    yield jobs
    # After a failure, a site would wait for the others without end.
    for job in jobs.started:
        if job.poll() is None:
            os.killpg(job.pid, signal.SIGTERM)


collect_ignore = ["cases"]
