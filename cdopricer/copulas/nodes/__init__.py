"""Where a copula puts its nodes."""
