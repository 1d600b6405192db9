"""Runs the cases of some modules in one job, as starting a job for each would take minutes."""

import importlib
import sys
import warnings

import dppsp

world = dppsp.init(graph="ring")
for name in sys.argv[1:]:
    module = importlib.import_module(name)
    cases = [case for key, case in vars(module).items() if key.startswith("test_")]
    assert cases
    # A case that expects a warning catches it.
    warnings.filterwarnings("error", "dppsp")
    for case in cases:
        if "torch" in sys.modules:
            sys.modules["torch"].manual_seed(world.rank)
        case(dppsp.init(graph="ring"))
    if world.rank == 0:
        print(f"all cases of {name} passed")
