"""Plots. Each returns a matplotlib figure, which a notebook shows and `save` writes."""

from cdopricer.plots.canvas import new_plot, save
from cdopricer.plots.defaults import filtered_defaults
from cdopricer.plots.greeks import hedges, name_risk
from cdopricer.plots.losses import loss_distribution

__all__ = ["filtered_defaults", "hedges", "loss_distribution", "name_risk", "new_plot", "save"]
