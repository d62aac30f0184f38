"""Engines: conditional default probabilities in, expected capped losses out."""
