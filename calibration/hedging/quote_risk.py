"""The risk to a fit's own quotes, and the hedges that follow from it."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float

import cdopricer as cp
from calibration.quotes.quote_set import QuoteSet


@dataclasses.dataclass(frozen=True, eq=False)
class QuoteRisk:
    """The risk to a fit's quotes, in currency and to the holder, and the hedges that cancel it.

    Attributes:
        quotes: The fit's.
        tranche01: The derivative in each of `quotes.tranches`, per point of upfront or per bp, as quoted.
        index01: The derivative in each index spread, by maturity, per bp, with the tranche quotes held.
        tranche_hedges: The original notional of protection to buy on each quoted tranche, at its quote.
        index_hedges: The same on the index, by maturity.
        index_upfronts: What a buyer of each index pays beside its coupon, as a fraction of its current
            notional. Without a coupon, it pays its par spread and nothing else.
    """

    quotes: QuoteSet
    tranche01: Float[np.ndarray, " quote"]
    index01: Float[np.ndarray, " maturity"]
    tranche_hedges: Float[np.ndarray, " quote"]
    index_hedges: Float[np.ndarray, " maturity"]
    index_upfronts: Float[np.ndarray, " maturity"] | float = dataclasses.field(default=0.0, kw_only=True)

    def trades(self) -> list[cp.Trade | cp.IndexTrade]:
        """The hedges as trades, dealt today at their quotes.

        Returns:
            A trade for each hedge that is more than rounding.
        """
        quotes, found = self.quotes, list[cp.Trade | cp.IndexTrade]()
        smallest = 1e-10 * np.abs(np.append(self.tranche_hedges, self.index_hedges)).max()

        def terms(label: str, size: float, upfront: float) -> dict[str, Any]:
            position = {
                "notional": abs(size),
                "side": "buy" if size > 0 else "sell",
                "upfront": float(upfront),
            }
            labels = {
                "id": f"hedge {quotes.index} {label}",
                "index": quotes.index,
                "currency": quotes.currency,
            }
            return position | labels | {"trade_date": quotes.date}

        for q, size in zip(quotes.tranches, self.tranche_hedges.tolist(), strict=True):
            if abs(size) > smallest:
                tranche: dict[str, Any] = {
                    "attach": q.attach,
                    "detach": q.detach,
                    "maturity": q.maturity,
                    "coupon": q.running,
                }
                found.append(cp.Trade(**tranche, **terms(q.label, size, q.upfront), on_index=True))
        upfronts = np.broadcast_to(self.index_upfronts, self.index_hedges.shape)
        for (index, swap), size, upfront in zip(
            quotes.index_swaps(), self.index_hedges.tolist(), upfronts, strict=True
        ):
            if abs(size) > smallest:
                own = terms(f"index to {index.maturity}", size, upfront)
                found.append(cp.IndexTrade(maturity=index.maturity, coupon=float(swap.coupon), **own))
        return found

    def columns(self) -> dict[str, list[Any]]:
        """The figures as a table.

        Returns:
            Columns by name, with a row a quoted tranche or index, as `pandas.DataFrame` takes them.
        """
        tranches, indices = self.quotes.tranches, [quote for quote, _ in self.quotes.index_swaps()]
        return {
            "instrument": [f"{100 * q.attach:g}-{100 * q.detach:g}%" for q in tranches]
            + ["index"] * len(indices),
            "maturity": [q.maturity.isoformat() for q in tranches]
            + [q.maturity.isoformat() for q in indices],
            "unit": ["upfront_pct" if q.by_upfront else "running_bp" for q in tranches]
            + ["index_spread_bp"] * len(indices),
            "quote01": np.append(self.tranche01, self.index01).tolist(),
            "notional": np.append(self.tranche_hedges, self.index_hedges).tolist(),
        }

    def __repr__(self) -> str:
        rows = zip(*self.columns().values(), strict=True)
        lines = [
            f"  {name:>8} {end}: {slope:14,.0f} a unit; buy {size:16,.0f}"
            for name, end, _, slope, size in rows
        ]
        return "\n".join([f"QuoteRisk({self.quotes.label})", *lines])
