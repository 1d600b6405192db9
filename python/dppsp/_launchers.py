"""Hides the launcher from frameworks that would add DDP and split each rank's data again."""

import os

# Those by which Accelerate, the Hugging Face Trainer and Lightning find a job's size and a rank.
VARIABLES = [
    *("WORLD_SIZE", "RANK", "LOCAL_WORLD_SIZE", "LOCAL_RANK", "TORCHELASTIC_RUN_ID"),
    *("PMI_SIZE", "PMI_RANK", "MPI_LOCALNRANKS", "MPI_LOCALRANKID"),
    *(
        f"{library}_COMM_WORLD_{name}"
        for library in ("OMPI", "MV2")
        for name in ("SIZE", "RANK", "LOCAL_SIZE", "LOCAL_RANK")
    ),
]


def hide() -> None:
    for name in VARIABLES:
        os.environ.pop(name, None)
