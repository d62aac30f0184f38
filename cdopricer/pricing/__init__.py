"""Legs of contracts, and base correlation."""
