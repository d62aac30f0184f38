"""Base correlation, its mappings, and its arbitrage."""
