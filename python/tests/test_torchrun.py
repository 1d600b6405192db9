"""The transport on torch.distributed, under the real torchrun."""

import csv
import re
import socket

DIGEST = """
    import hashlib, dppsp, numpy, torch
    from dppsp.torch import decentralize, mean_parameters
    {before}
    digest = hashlib.sha256()
    for link_mbps in [None, 10]:
        world = dppsp.init("path", link_mbps=link_mbps)
        torch.manual_seed(world.rank)
        model = torch.nn.Linear(600, 500)
        optimizer = decentralize(torch.optim.Adam(model.parameters()), steps=3, weight=1 + world.rank)
        for _ in range(14):
            optimizer.zero_grad()
            model(torch.randn(2, 600)).square().mean().backward()
            optimizer.step()
        with mean_parameters(model):
            digest.update(model.weight.detach().numpy())
    result = dppsp.solve(lambda x, y: (x - world.rank + y, x - y), [0.0], [0.0], {{"solver": {{"tolerance": 1e-9}}}})
    assert world.size == 3 and abs(result.x - 0.5) < 1e-8
    digest.update(result.x)
    if world.is_first:
        print("digest", digest.hexdigest())
    {after}
"""


def digest(output):
    [found] = re.findall(r"digest (\w+)", output)
    return found


def test_it_gives_the_bits_of_mpirun_on_one_host_or_two(jobs):
    script = jobs.script(DIGEST.format(before="", after=""))
    expected = digest(jobs.passes(3, script))
    assert digest(jobs.passes(0, *jobs.torchrun(3), script)) == expected

    # This script has a process group of its own, which it uses and destroys.
    before = "torch.distributed.init_process_group('gloo')"
    after = "torch.distributed.barrier(); torch.distributed.destroy_process_group()"
    script = jobs.script(DIGEST.format(before=before, after=after))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    meeting = "--nnodes=2", "--master-addr=127.0.0.1", f"--master-port={port}"
    agents = [
        jobs.start(0, *jobs.torchrun(count, *meeting, f"--node-rank={host}"), script)
        for host, count in enumerate([2, 1])
    ]
    [(first, output), (second, other)] = map(jobs.finish, agents)
    assert (first, second) == (0, 0) and digest(output) == expected, output + other


JOB = """
    import os, signal, sys, dppsp, torch
    from dppsp.torch import decentralize, load_job, mean_parameters, save_job
    folder, fault = sys.argv[1:]
    world = dppsp.init(output=folder)
    torch.manual_seed(world.rank)
    model = torch.nn.Linear(3, 1)
    optimizer = decentralize(torch.optim.Adam(model.parameters()), steps=2)
    job = dict(model=model, optimizer=optimizer)
    for epoch in range(load_job(f"{folder}/saved", **job, epoch=0)["epoch"], 4):
        for step in range(31):
            if (epoch, step, world.rank) == (2, 25, 1):
                exec(fault)
            optimizer.zero_grad()
            loss = (model(torch.randn(3)) - world.rank).square().sum()
            loss.backward()
            optimizer.step()
            world.log(loss=loss)
        save_job(f"{folder}/saved", **job, epoch=epoch + 1)
    with mean_parameters(model):
        if world.is_first:
            print("digest", model.weight.detach().numpy().tobytes().hex())
"""


def test_a_fault_on_one_rank_ends_the_job_which_resumes_to_the_same_bits(jobs):
    launch = 0, *jobs.torchrun(2), jobs.script(JOB)
    expected = digest(jobs.passes(*launch, "whole", ""))
    for fault, words in [
        ("os.kill(os.getpid(), signal.SIGKILL)", "SIGKILL"),
        ("raise KeyError('mine')", "KeyError: 'mine'"),
        ("sys.exit(0)", "rank 1 is at the end of its script"),
    ]:
        status, output = jobs.finish(jobs.start(*launch, "broken", fault))
        assert status != 0 and words in output and "digest" not in output, output
    assert digest(jobs.passes(*launch, "broken", "")) == expected
    lines = (jobs.folder / "broken/metrics.csv").read_text().splitlines()
    assert [int(row["round"]) for row in csv.DictReader(lines)] == [10, 20, 30, 40, 50, 60, 62]
    assert (jobs.folder / "broken/report.html").exists()


def test_a_rank_that_waits_too_long_ends_the_job(jobs):
    script = """
        import time, dppsp
        world = dppsp.init()
        dppsp.init(timeout=1)
        time.sleep(60 * world.rank)
        world.barrier()
    """
    status, output = jobs.finish(jobs.start(0, *jobs.torchrun(2), jobs.script(script)))
    assert status != 0 and "s for its neighbour, rank 1, so the job ends" in output, output


def test_the_guide_begins_with_a_script_that_learns(jobs):
    [script, *_] = jobs.blocks("python.md")
    output = jobs.passes(0, *jobs.torchrun(4), jobs.script(script))
    assert float(re.findall(r"accuracy ([\d.]+)", output)[-1]) > 0.9 and "dppsp:" not in output
    assert len(list(jobs.folder.glob("runs/*/report.html"))) == 1
