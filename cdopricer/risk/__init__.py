"""A desk's risk: Greeks, jumps, scenarios and profit explain."""
