"""Tranche legs, from the expected losses of base tranches."""
