import pytest

PYTORCH = ["wrapping", "resuming", "averaging", "stepping", "automatic"]
MODULES = {"NumPy": ["solving"], "PyTorch": PYTORCH, "jobs": ["together"]}


@pytest.mark.parametrize("ranks", [0, 3])
@pytest.mark.parametrize("modules", MODULES.values(), ids=MODULES)
def test_cases(jobs, modules, ranks):
    jobs.cases(ranks, modules)


def test_cases_under_torchrun(jobs):
    jobs.cases(3, ["together"], "torchrun")
