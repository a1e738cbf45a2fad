"""`python -m bpnet.training OUT.npz`."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

STEPS = 14_000
_REPORT_EVERY = 500


def train(
    out: Annotated[Path, typer.Argument(dir_okay=False, help="A new .npz file for the weights.")],
    steps: Annotated[int, typer.Option(min=1, help="Fewer give a rough result sooner.")] = STEPS,
) -> None:
    """Train the weights of glance from nothing, on one core."""
    if out.exists() or not out.parent.is_dir():
        raise typer.BadParameter(f"{out} must be a new file in a folder that exists.")
    if not find_spec("torch"):
        typer.echo("Error: training needs torch. In the checkout, run: pip install '.[train]'", err=True)
        raise typer.Exit(2)
    import torch

    from bpnet.training.learner import Learner, descend

    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # The gradients of settled choices underflow, which is slow otherwise.
    learner = Learner()
    for step in descend(learner, steps):
        if step % _REPORT_EVERY == 0:
            typer.echo(f"step {step:,} of {steps:,}")
    with out.open("wb") as file:
        np.savez(file, **learner.weights())
    typer.echo(f"Wrote {out}.")


if __name__ == "__main__":
    typer.run(train)
