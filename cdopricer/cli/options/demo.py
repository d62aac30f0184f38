"""The options of `cdopricer demo`."""

import dataclasses
from pathlib import Path
from typing import Annotated

from typer import Option


@dataclasses.dataclass(frozen=True)
class Options:
    """Calibrate real CDX quotes, then price and risk five trades."""

    keep: Annotated[
        Path | None, Option(metavar="FOLDER", help="A new folder for the inputs, the fit and a report.")
    ] = None
