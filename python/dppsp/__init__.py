"""Min-max problems on a network with no central server. Each rank is one node.

`init` joins the job, `solve` takes a problem by its gradients, and `dppsp.torch` decentralises a
PyTorch training loop.
"""

from ._errors import Error
from ._library import core as _core
from ._solve import Result, solve
from ._world import World, init

__version__ = _core.VERSION
__all__ = ["Error", "Result", "World", "init", "solve"]
