"""One day's market, kept as quotes so that risk can be taken to them."""

import contextlib
import dataclasses
import datetime as dt
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from cdopricer.market import dates
from cdopricer.market.credit import CdsQuotes, CreditCurves, first_names
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.names import header_key, name_key
from cdopricer.market.ownership import copy_inputs
from cdopricer.market.pool import Pool
from cdopricer.market.scaling import IndexScaling
from cdopricer.numerics.checks import InputError, array_module, constant, is_concrete
from cdopricer.numerics.record import warn
from cdopricer.numerics.shapes import extended, padded_size, with_fields


@dataclasses.dataclass(frozen=True, eq=False)
class PoolQuotes:
    """Named CDS quotes, as `read_pool` gives them.

    Args:
        names: One a row.
        tenors: One a column: such as "5Y", or maturity dates.
        spreads: Par spreads in decimals, as [name, tenor]. NaN marks a tenor at which a name is not quoted.
        recovery: A fraction of the notional: one number, or one a name.
        notional: Original sizes, in any one unit: one number, or one a name.
        defaulted: A flag for each name. Such a name needs no spread, and its `recovery` is the realised one.
        default_dates: For each name, the day on which it defaulted, or None if it has not or the day is not
            known.
        attributes: Further columns by header, such as sector or rating, each with a text a name. Risk can be
            grouped by one, and a `Shock` limited by one.
    """

    names: tuple[str, ...]
    tenors: tuple[str | dt.date, ...]
    spreads: Float[np.ndarray, "name tenor"]
    recovery: Float[np.ndarray, " name"] | float = 0.4
    notional: Float[np.ndarray, " name"] | float = 1.0
    defaulted: Bool[np.ndarray, " name"] | bool = False
    default_dates: tuple[dt.date | None, ...] | None = dataclasses.field(default=None, kw_only=True)
    attributes: Mapping[str, Sequence[str]] = dataclasses.field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        copy_inputs(self)
        columns = {str(header): tuple(map(str, texts)) for header, texts in self.attributes.items()}
        object.__setattr__(self, "attributes", columns)
        for header in (header for header, texts in columns.items() if len(texts) != len(self.names)):
            raise InputError(f"the attribute {header} must have a text for each of {len(self.names)} names")
        shape = (len(self.names), len(self.tenors))
        if np.shape(self.spreads) != shape:
            raise InputError(f"spreads must have shape {shape}, a row a name, not {np.shape(self.spreads)}")
        for field in ("recovery", "notional", "defaulted"):
            if np.shape(getattr(self, field)) not in ((), shape[:1]):
                raise InputError(f"{field} must be a scalar or have one entry for each of {shape[0]} names")
        if self.default_dates is not None:
            if len(self.default_dates) != shape[0]:
                raise InputError(f"default_dates must have a date or None for each of {shape[0]} names")
            days = tuple(
                None if day is None else dates.as_date(day, "a default date") for day in self.default_dates
            )
            object.__setattr__(self, "default_dates", days)

    def __repr__(self) -> str:
        return f"PoolQuotes({self.alive.sum()} surviving names; tenors {', '.join(map(str, self.tenors))})"

    def by_name(self, field: str) -> np.ndarray:
        return array_module(value := getattr(self, field)).broadcast_to(value, (len(self.names),))

    def column(self, header: str) -> tuple[str, ...] | None:
        """One of the `attributes`, or the names' `recovery` or `notional`.

        Args:
            header: In any letter case and spacing.

        Returns:
            A text for each name, or None if there is no such column.
        """
        wanted = header_key(header)
        if wanted in ("recovery", "notional"):
            return tuple(f"{x:g}" for x in self.by_name(wanted))
        found = (texts for key, texts in self.attributes.items() if header_key(key) == wanted)
        return next(map(tuple, found), None)

    def positions(self, names: Iterable[str]) -> Int[np.ndarray, " given"]:
        """The row of each of `names`, whatever its letter case and spacing; -1 for one that is absent."""
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(self.names):
            rows.setdefault(name_key(name), []).append(row)
        found = []
        for name in names:
            alike = rows.get(name_key(name), [-1])
            if len(alike) > 1 and len(alike := [row for row in alike if self.names[row] == name]) != 1:
                raise InputError(f"the pool has more than one name like {name}: give each its own")
            found.append(alike[0])
        return np.array(found, dtype=int)

    @property
    def alive(self) -> Bool[np.ndarray, " name"]:
        return ~self.by_name("defaulted").astype(bool)


class CurveBuilder(eqx.Module):
    """From CDS quotes to curves, on padded arrays alone, so that it compiles and differentiates."""

    quotes: CdsQuotes
    recovery: Float[Array, " name"]
    discount: DiscountCurve
    scaling: IndexScaling | None
    scaled: Bool[Array, " name"]

    def unscaled(self, *labels: Any) -> CreditCurves:
        return self.quotes.curves(self.recovery, self.discount, *labels)

    def scale(self, curves: CreditCurves) -> CreditCurves:
        return curves if self.scaling is None else self.scaling.apply(curves, 0.0, self.scaled)

    def requoted(self, spreads: Any) -> CreditCurves:
        """Unscaled curves from other spreads. A failure shows in their status."""
        return with_fields(self.quotes, spreads=spreads).solve(self.recovery, self.discount)


@dataclasses.dataclass(frozen=True, eq=False)
class Market:
    """A date, a discount curve and a pool's quotes. `QuoteSet.market` builds one for an index.

    Args:
        date: The trade date.
        discount: The discount curve.
        quotes: The names' CDS quotes.
        scaling: The factors on hazards that make the pool reprice its index.
        seasoning: The index factor and the realised loss, as fractions of the original notional, if `quotes`
            does not list the defaults.
        scaled: The names that `scaling` applies to: one flag, or one a name.
    """

    date: dt.date
    discount: DiscountCurve
    quotes: PoolQuotes
    scaling: IndexScaling | None = None
    seasoning: tuple[float, float] | None = None
    scaled: Bool[np.ndarray, " name"] | bool = True

    def __post_init__(self) -> None:
        copy_inputs(self)
        # The curves are cached, so they must not fall out of step with the caller's quotes.
        object.__setattr__(self, "quotes", dataclasses.replace(self.quotes))

    def __repr__(self) -> str:
        scaled = ", scaled to the index" if self.scaling else ""
        return f"Market({self.date}, {self.discount}, {self.quotes}{scaled})"

    def _evaluation(self) -> contextlib.AbstractContextManager[Any]:
        """What is cached from concrete quotes must be concrete too, even if a caller's `jit` asks first."""
        inputs = vars(self.quotes), self.discount, self.scaling, self.seasoning
        return jax.core.eval_context() if is_concrete(inputs) else contextlib.nullcontext()

    @functools.cached_property
    def builder(self) -> CurveBuilder:
        given, size = self.quotes, padded_size(len(self.quotes.names))
        xp = array_module(given.spreads)
        spreads = xp.where(given.alive[:, None], given.spreads, 0.0)
        with self._evaluation():
            quotes = CdsQuotes(self.date, given.tenors, spreads, quoted=~xp.isnan(spreads))
        recovery, scaled = given.by_name("recovery").astype(float), np.broadcast_to(self.scaled, len(spreads))
        if (scaling := self.scaling) is not None and np.ndim(scaling.factors) == 2:
            scaling = with_fields(scaling, factors=extended(scaling.factors, size))
        return CurveBuilder(
            quotes.padded(size), extended(recovery, size), self.discount, scaling, extended(scaled, size)
        )

    @functools.cached_property
    def _bootstrapped(self) -> CreditCurves:
        with self._evaluation():
            return self.builder.unscaled(self.quotes.names, self.quotes.tenors)

    @functools.cached_property
    def own_curves(self) -> CreditCurves:
        """The curves that reprice each name's own quotes, before any scaling to the index."""
        return self.trimmed(self._bootstrapped)

    @property
    def weights(self) -> Float[np.ndarray, " name"]:
        """Each name's fraction of the surviving notional."""
        sizes = self.quotes.alive * self.quotes.by_name("notional")
        return sizes / sizes.sum()

    @functools.cached_property
    def pool(self) -> Pool:
        """The pool that prices trades: bootstrapped, then scaled. It is differentiable in every quote."""
        given = self.quotes
        factor, loss = self.seasoning or (None, None)
        with self._evaluation():
            curves = self.trimmed(self.builder.scale(self._bootstrapped))
        defaulted = None if given.alive.all() else ~given.alive
        return Pool(
            curves, given.recovery, given.notional, defaulted=defaulted, factor=factor, realised_loss=loss
        )

    def trimmed(self, curves: CreditCurves) -> CreditCurves:
        """The builder's curves without their padding."""
        return first_names(curves, len(self.quotes.names))

    @property
    def maturities(self) -> tuple[dt.date, ...]:
        """Those of the quoted CDS."""
        return tuple(dates.standard_maturity(self.date, t, "single-name") for t in self.quotes.tenors)

    def on(self, date: dt.date) -> "Market":
        """The same quotes, for the same maturity dates, on another day. Zero rates keep their terms.

        Args:
            date: The other day.

        Returns:
            That day's market, if nothing but time has moved.
        """
        kept = np.array([maturity > date for maturity in self.maturities])
        if not kept.any():
            raise InputError(f"every quoted CDS has matured by {date}")
        tenors = tuple(maturity for maturity in self.maturities if maturity > date)
        quotes = dataclasses.replace(
            self.quotes, tenors=tenors, spreads=np.asarray(self.quotes.spreads)[:, kept]
        )
        scaling = self.scaling and IndexScaling(
            constant(np.maximum(np.asarray(self.scaling.times) - dates.years_between(self.date, date), 0.0)),
            self.scaling.factors,
        )
        return dataclasses.replace(self, date=date, quotes=quotes, scaling=scaling)

    def with_names(self, quotes: PoolQuotes) -> "Market":
        """The market of a bespoke pool. A name that is in this pool too keeps its scaling to the index.

        Args:
            quotes: The bespoke pool's CDS quotes.

        Returns:
            A market with this date and discount curve.
        """
        ours = set(map(name_key, self.quotes.names))
        shared = np.array([name_key(name) in ours for name in quotes.names])
        scaling = self.scaling if shared.any() else None
        return Market(self.date, self.discount, quotes, scaling, self._seasoning_of(quotes), shared)

    def _seasoning_of(self, quotes: PoolQuotes) -> tuple[float, float] | None:
        """This index's past defaults, if `quotes` lists just its survivors. Lost ones get a notice."""
        if self.seasoning is None and self.quotes.alive.all():
            return None

        def keys(pool: PoolQuotes, chosen: np.ndarray) -> list[str]:
            return sorted(name_key(pool.names[row]) for row in np.flatnonzero(chosen))

        factor, loss = map(float, self.pool.seasoning())
        if quotes.alive.all() and keys(quotes, quotes.alive) == keys(self.quotes, self.quotes.alive):
            return factor, loss
        gone, marked = keys(self.quotes, ~self.quotes.alive), keys(quotes, ~quotes.alive)
        if not gone or not set(gone) <= set(marked):
            revived = [name for name in np.array(quotes.names)[quotes.alive] if name_key(name) in gone]
            warn(
                "the pool is not the index's surviving names, so the index's past defaults (a factor of %.6g"
                " and a loss of %.6g%%) do not count against its strikes%s. Mark in its column defaulted"
                " any that should",
                *(factor, 100 * loss, f", and {', '.join(revived)} counts as alive" if revived else ""),
            )
        return None
