"""Lightning, and the manual's recipes for Accelerate, the Hugging Face Trainer and Opacus."""

import textwrap

# The first rank has 90 rows of 0, and the second 10 rows of 1.
PRELUDE = """
    import dppsp, torch
    from torch.utils.data import DataLoader
    from dppsp.torch import decentralize, mean_parameters
    rank = dppsp.init().rank
    dataset = [{"rows": torch.tensor([float(rank)]), "id": i} for i in range([90, 10][rank])]
    epochs, seen = 40, set()

    class Mean(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.layer = torch.nn.Linear(1, 1, bias=False)

        def forward(self, rows, id):
            seen.update(id.tolist())
            return {"loss": (self.layer(torch.ones_like(rows)) - rows).square().mean() / 2}

    def fresh():
        seen.clear()
        model = Mean()
        return model, torch.optim.SGD(model.parameters(), 0.05), DataLoader(dataset, 10)

    def loss_of(model, batch):
        return model(**batch)["loss"]

    def check(name, tolerance):
        with mean_parameters(model):
            [weight] = model.parameters()
            assert abs(weight.item() - 0.1) < tolerance and len(seen) == len(dataset), (name, weight)
        print(name, "passed")
"""


def test_lightning(jobs):
    jobs.cases(2, ["strategy"], "torchrun")


def test_the_recipes_reach_the_pooled_answer_and_see_all_rows(jobs, monkeypatch):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    _, accelerate, trainer, opacus = jobs.blocks("frameworks.md")
    # Without noise or clipping, only the sizes of Opacus's random batches vary.
    opacus = opacus.replace("noise_multiplier=1.0", "noise_multiplier=0.0")
    opacus = opacus.replace("max_grad_norm=1.0", "max_grad_norm=9.0")
    script = textwrap.dedent(PRELUDE)
    for name, recipe, tolerance in [
        ("Accelerate", accelerate, 1e-4),
        ("Trainer", trainer, 1e-3),
        ("Opacus", opacus, 0.02),
    ]:
        script += f"model, optimizer, loader = fresh()\n{recipe}check({name!r}, {tolerance})\n"
    assert jobs.passes(2, jobs.script(script)).count("passed") == 6
