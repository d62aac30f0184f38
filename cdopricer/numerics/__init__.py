"""Quadrature, special functions, root finding and loops. No finance."""
