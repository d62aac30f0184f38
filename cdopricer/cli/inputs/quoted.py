"""A fit's quoted tranches, as trades."""

import calibration
import cdopricer as cp
from cdopricer.contracts.trade import AnyTrade

QUOTED_NOTIONAL = 10_000_000.0


def quoted_trades(fit: calibration.Calibration) -> list[AnyTrade]:
    return [
        cp.Trade(q.label, q.attach, q.detach, q.maturity, q.running, QUOTED_NOTIONAL)
        for q in fit.quotes.tranches
    ]
