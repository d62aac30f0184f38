"""Copulas: marginal default probabilities in, conditional ones out."""
