"""A whole book on several indices and bespoke pools: its prices, risk, hedges and profits."""
