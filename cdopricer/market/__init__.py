"""Dates and schedules, discount and credit curves, the pool."""
