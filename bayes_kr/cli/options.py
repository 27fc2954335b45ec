"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Output = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="Folder for the results.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a run already in DIR.")]
Seed = Annotated[int, typer.Option(metavar="N", min=0, help="The same seed gives the same result.")]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Simulate on this Dask cluster, and not on local cores."),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Cores to use.", show_default="all")
]
