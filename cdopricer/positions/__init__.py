"""Trades on a market: one valuation for each kind, from which every price and risk follows."""
