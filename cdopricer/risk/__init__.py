"""Sensitivities of trades."""
