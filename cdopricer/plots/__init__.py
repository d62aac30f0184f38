"""Plots. Each returns a matplotlib figure, which a notebook shows and `save` writes."""

from cdopricer.plots.canvas import save
from cdopricer.plots.greeks import hedges, name_risk

__all__ = ["hedges", "name_risk", "save"]
