import pytest

PYTORCH = ["wrapping", "resuming", "averaging", "stepping", "automatic"]


@pytest.mark.parametrize("ranks", [0, 3])
@pytest.mark.parametrize("modules", [["solving"], PYTORCH], ids=["NumPy", "PyTorch"])
def test_cases(jobs, modules, ranks):
    jobs.cases(ranks, modules)
