"""Estimating the dynamic default models."""
