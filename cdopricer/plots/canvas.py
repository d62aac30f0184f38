"""The look that all plots share, and saving them."""

import io
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from cdopricer.io.files import write_atomically
from cdopricer.io.table import FilePath
from cdopricer.numerics.checks import InputError

COLOURS = ("#1f5fa8", "#d1603d", "#2a9d8f", "#8e5ea2", "#c9a227", "#5c677d", "#b5446e", "#4c9f38")
_FORMATS = ("png", "svg", "pdf")


class Plot(Figure):
    """A figure that a notebook shows without pyplot, whose global state is left alone."""

    def render(self, kind: str) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format=kind, dpi=130)
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        return self.render("png")


def new_plot(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.0, 3.6)
) -> tuple[Plot, list[Any]]:
    """Starts a figure in the look that all plots share.

    Args:
        rows: The number of panels down.
        columns: The number across.
        size: One panel's width and height, in inches.

    Returns:
        The figure, and its axes in reading order.
    """
    figure = Plot(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for axes in panels:
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e4e7eb")
        axes.set_axisbelow(True)
    return figure, panels


def literal(text: str) -> str:
    """A user's text, which matplotlib would otherwise read as mathematics between dollar signs."""
    return text.replace("$", r"\$")


def format_of(path: FilePath) -> str:
    if (kind := Path(path).suffix.lower()[1:]) not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    return kind


def save(figure: Plot, path: FilePath) -> None:
    """Writes a figure to a file, in one step.

    Args:
        figure: Any of the library's plots.
        path: A name that ends in .png, .svg or .pdf, which chooses the format.
    """
    write_atomically(Path(path), figure.render(format_of(path)))
