"""Scripts as separate sites on the loopback."""

import socket
import subprocess
import sys
import time

import numpy as np
import pytest
import torch
from dppsp import Error
from dppsp._pickling import dumps, loads

# It prints a checksum of the mean model. A site that is given an epoch dies in the middle of it.
LOOP = """
    import os, sys, time, zlib, dppsp, torch
    from dppsp.torch import decentralize, load_job, mean_parameters, save_job

    key, mode, epochs, fatal = sys.argv[1], sys.argv[2], int(sys.argv[3]), sys.argv[4:]
    own = {} if key == "mpirun" else {"sites": "sites.toml", "key": key}
    world = dppsp.init("ring", mode=mode, timeout=5 if mode == "elastic" else None, **own)
    torch.manual_seed(world.rank)
    inputs = torch.randn(64, 4) + world.rank
    model = torch.nn.Sequential(torch.nn.Linear(4, 8), torch.nn.Tanh(), torch.nn.Linear(8, 1))
    optimizer = decentralize(torch.optim.Adam(model.parameters(), 0.01), steps=2, module=model)
    saves, items = f"saves-{key}", {"model": model, "optimizer": optimizer}
    first = load_job(saves, epoch=0, rows=["Quillfeather"], **items)["epoch"]
    print("from epoch", first, flush=True)
    for epoch in range(first, epochs):
        for step in range(6):
            if fatal == [str(epoch)] and step == 3:
                os.kill(os.getpid(), 9)
            batch = inputs[torch.randint(64, (8,))]
            optimizer.zero_grad()
            (model(batch) - batch.sin().sum(1, True)).square().mean().backward()
            optimizer.step()
        if world.lost:
            open("lost", "w").close()
            time.sleep(0.1)
        save_job(saves, epoch=epoch + 1, rows=["Quillfeather"], **items)
        if mode == "elastic" and first and epoch > first:
            break
    with mean_parameters(model):
        values = torch.cat([p.detach().flatten() for p in model.parameters()])
    if world.is_first:
        print("model", zlib.crc32(values.numpy().tobytes()), "lost", world.lost)
"""


def list_sites(jobs, count):
    sockets = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(count)]
    with (jobs.folder / "sites.toml").open("w") as file:
        for rank, held in enumerate(sockets):
            held.bind(("127.0.0.1", 0))
            command = [sys.executable, "-m", "dppsp", "keygen", str(jobs.folder / f"{rank}.key")]
            key = subprocess.check_output(command, text=True).strip()
            address = f"127.0.0.1:{held.getsockname()[1]}"
            file.write(f'[[site]]\nname = "site{rank}"\nkey = "{key}"\naddress = "{address}"\n')
    for held in sockets:
        held.close()


def results(jobs, sites):
    outputs = []
    for site in sites:
        status, output = jobs.finish(site)
        assert status == 0, output
        outputs.append(output)
    return outputs, {
        line for text in outputs for line in text.splitlines() if line.startswith("model ")
    }


def test_four_sites_outlive_a_death_and_give_the_bits_of_mpirun(jobs):
    list_sites(jobs, 4)
    script = jobs.script(LOOP)
    others = [jobs.start(0, script, f"{rank}.key", "lockstep", 4) for rank in (3, 1, 2)]
    assert jobs.finish(jobs.start(0, script, "0.key", "lockstep", 4, 2))[0] == -9
    outputs, models = results(jobs, [*others, jobs.start(0, script, "0.key", "lockstep", 4)])
    assert all("from epoch 2" in output for output in outputs)
    [model] = models
    assert model in jobs.passes(4, script, "mpirun", "lockstep", 4)
    for name in ("summary.json", "report.html", "sent.csv"):
        assert (jobs.folder / "runs/site3" / name).exists()


def test_elastic_sites_go_on_and_take_one_back_at_a_save(jobs, monkeypatch):
    list_sites(jobs, 3)
    monkeypatch.setenv("DPPSP_RECORD", str(jobs.folder / "record"))
    script, arguments = jobs.script(LOOP), ("elastic", 10**6)
    others = [jobs.start(0, script, f"{rank}.key", *arguments) for rank in (1, 2)]
    assert jobs.finish(jobs.start(0, script, "0.key", *arguments, 2))[0] == -9
    while not (jobs.folder / "lost").exists():
        assert all(site.poll() is None for site in others)
        time.sleep(0.1)
    outputs, models = results(jobs, [*others, jobs.start(0, script, "0.key", *arguments)])
    [model] = models
    assert model.endswith("lost []") and "a lost site is back" in outputs[0]
    assert "from epoch 2\n" not in outputs[2]
    assert b"Quillfeather" not in (jobs.folder / "record").read_bytes()


def test_solve_and_lightning_run_between_sites(jobs):
    list_sites(jobs, 2)
    script = jobs.script("""
        import sys, dppsp, lightning, torch
        from dppsp.lightning import DppspStrategy

        world = dppsp.init(sites="sites.toml", key=sys.argv[1])
        gradients = lambda x, y: (x - world.rank + y, x - y)
        result = dppsp.solve(gradients, [0], [0], {"solver": {"tolerance": 1e-9}})
        assert abs(result.x[0] - 0.25) < 1e-7

        class Model(lightning.LightningModule):
            def __init__(self):
                super().__init__()
                self.layer = torch.nn.Linear(2, 1)
            def training_step(self, batch):
                return (self.layer(batch) - 1).square().mean()
            def configure_optimizers(self):
                return torch.optim.SGD(self.parameters(), 0.1)

        trainer = lightning.Trainer(
            strategy=DppspStrategy(steps=2), max_epochs=1, logger=False,
            default_root_dir=f"fit-{world.rank}",
        )
        trainer.fit(Model(), torch.utils.data.DataLoader(torch.randn(8, 2), 2))
        saved = torch.load(trainer.checkpoint_callback.best_model_path)
        assert [bool(node) for node in saved["dppsp"]["nodes"]] == [not world.rank, world.rank]
        print("\\nmodel", saved["state_dict"]["layer.weight"].tolist())
    """)
    _, models = results(jobs, [jobs.start(0, script, f"{rank}.key") for rank in (0, 1)])
    assert len(models) == 1
    assert all(list(jobs.folder.glob(f"fit-{rank}/**/*.ckpt")) for rank in (0, 1))


def test_only_plain_data_is_unpickled_from_another_site():
    sent = {"a": [1, {2.5}, None], "b": np.arange(3.0), "c": np.float32(2), "d": torch.ones(2, 2)}
    assert repr(loads(dumps(sent))) == repr(sent)
    assert len(dumps(torch.ones(10**5)[:2])) < 10**4
    with pytest.raises(Error, match="builtins.print"):
        loads(dumps(print))
