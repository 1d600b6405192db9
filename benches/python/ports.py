"""python/examples/gan.py as it reads without dppsp, and under each of its peers."""

import difflib

from runs import REPOSITORY

EXAMPLES = REPOSITORY / "python/examples"

# Text that occurs once in a script, and what replaces it.
Edits = dict[str, str]

START = "rank, size = 0, 1\n"
WRAP = "\n\ndef noise("
END = "if rank == 0:\n"
JOIN = """torch.distributed.init_process_group("gloo")
rank, size = torch.distributed.get_rank(), torch.distributed.get_world_size()
"""
MEAN = """for weight in average.parameters():
    torch.distributed.all_reduce(weight.data.div_(size))
"""
OPTIMISERS = "generator_optimizer = SGD("
SECOND_PASS = "softplus(-critic(fake))"

DDP: Edits = {
    START: JOIN,
    OPTIMISERS: """from torch.nn.parallel import DistributedDataParallel as DDP
generator = DDP(generator, gradient_as_bucket_view=True, broadcast_buffers=False)
critic = DDP(critic, gradient_as_bucket_view=True)
"""
    + OPTIMISERS,
    SECOND_PASS: "softplus(-critic.module(fake))",
}
LOCAL_SGD: Edits = {
    START: JOIN,
    WRAP: """from torch.distributed.algorithms.model_averaging.averagers import PeriodicModelAverager
averager = PeriodicModelAverager(5, warmup_steps=4)
"""
    + WRAP,
    "    if step % 20": """    averager.average_parameters([*generator.parameters(), *critic.parameters()])
    if step % 20""",
    END: MEAN + END,
}
# It makes the optimisers itself, and steps them during the backward pass.
DECENT_DP: Edits = {
    START: JOIN,
    """generator_optimizer = SGD(generator.parameters(), lr=options.rates[0])
critic_optimizer = SGD(critic.parameters(), lr=options.rates[1])
warm_ups = [LinearLR(o, 0.01, total_iters=100) for o in (generator_optimizer, critic_optimizer)]
""": """from decent_dp.ddp import DecentralizedDataParallel as Decent
warm_up = lambda optimizer: LinearLR(optimizer, 0.01, total_iters=100)
generator = Decent(generator, lambda named: SGD(named, lr=options.rates[0]), warm_up, "ring")
critic = Decent(critic, lambda named: SGD(named, lr=options.rates[1]), warm_up, "ring")
""",
    "    critic_optimizer.zero_grad()\n": "",
    "    critic_optimizer.step()\n": "",
    "    generator_optimizer.zero_grad()\n": "",
    "    generator_optimizer.step()\n": "",
    "    for warm_up in warm_ups:\n        warm_up.step()\n": "",
    SECOND_PASS: "softplus(-critic._model(fake))",
    END: MEAN + END,
}


def edited(script: str, edits: Edits) -> str:
    for old, new in edits.items():
        if script.count(old) != 1:
            raise SystemExit(f"gan.py no longer has {old!r} once; bring ports.py up to date")
        script = script.replace(old, new)
    return script


def plain(example: str) -> str:
    """The script for one process."""
    body, end = example.split("with mean_parameters(average):\n")
    body = edited(body, {"rank, size = world.rank, world.size\n": START})
    lines = body.splitlines(keepends=True)
    kept = [line for line in lines if "dppsp" not in line and "decentralize(" not in line]
    return "".join([*kept, *(line[4:] for line in end.splitlines(keepends=True))])


def scripts() -> dict[str, str]:
    example = (EXAMPLES / "gan.py").read_text()
    peers = {"DDP": DDP, "local SGD": LOCAL_SGD, "decent-dp": DECENT_DP}
    return {"dppsp": example, **{name: edited(plain(example), e) for name, e in peers.items()}}


def lines_changed(script: str) -> int:
    """Against the plain script, whatever their indentation. A replaced line counts once."""
    both = plain((EXAMPLES / "gan.py").read_text()), script
    old, new = ([line.strip() for line in text.splitlines() if line.strip()] for text in both)
    changes = difflib.SequenceMatcher(None, old, new, autojunk=False).get_opcodes()
    return sum(max(b - a, d - c) for kind, a, b, c, d in changes if kind != "equal")
