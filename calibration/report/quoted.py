"""A fit's quoted tranches, as trades."""

import cdopricer as cp
from calibration.tranches.record import Calibration
from cdopricer.contracts.trade import AnyTrade

QUOTED_NOTIONAL = 10_000_000.0


def quoted_trades(fit: Calibration) -> list[AnyTrade]:
    return [
        cp.Trade(q.label, q.attach, q.detach, q.maturity, q.running, QUOTED_NOTIONAL)
        for q in fit.quotes.tranches
    ]
