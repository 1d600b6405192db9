import pytest


@pytest.mark.parametrize("ranks", [0, 3])
@pytest.mark.parametrize("module", ["solving", "wrapping"])
def test_cases(jobs, module, ranks):
    jobs.cases(ranks, module)
