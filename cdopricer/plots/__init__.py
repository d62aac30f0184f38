"""Plots. Each returns a matplotlib figure, which a notebook shows and `save` writes."""

from cdopricer.plots.canvas import save

__all__ = ["save"]
