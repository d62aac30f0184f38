"""The readers of the pool, curve, trades and scenarios tables."""

from cdopricer.io.curve_table import CurveQuotes, read_curve
from cdopricer.io.pool_table import read_pool
from cdopricer.io.scenario_table import read_scenarios
from cdopricer.io.trade_table import read_trades

__all__ = ["CurveQuotes", "read_curve", "read_pool", "read_scenarios", "read_trades"]
