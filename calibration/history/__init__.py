"""Calibrating by model name, date after date."""
