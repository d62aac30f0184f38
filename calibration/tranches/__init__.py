"""Fitting models to one set of tranche quotes."""
