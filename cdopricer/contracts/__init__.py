"""Contract terms. A contract knows nothing of markets or models."""
