"""Runs a module's cases in one job, as starting a job for each would take minutes."""

import importlib
import sys

import dppsp

world = dppsp.init(graph="ring")
module = importlib.import_module(sys.argv[1])
cases = [case for name, case in vars(module).items() if name.startswith("test_")]
assert cases
for case in cases:
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(world.rank)
    case(dppsp.init(graph="ring"))
if world.rank == 0:
    print(f"all cases of {sys.argv[1]} passed")
