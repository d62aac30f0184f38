"""The one entry point for pricing."""

from typing import Any

import numpy as np

from cdopricer.contracts.basket import NthToDefault
from cdopricer.contracts.cds import CDS, IndexCDS
from cdopricer.contracts.option import IndexOption
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine, AbstractNodeEngine
from cdopricer.losses.monte_carlo import MonteCarlo
from cdopricer.losses.recursion import Recursion
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.numerics.checks import (
    InputError,
    is_concrete,
    on_host,
    raise_on_status,
    require_float64,
    require_type,
)
from cdopricer.numerics.record import warn
from cdopricer.pricing.basket import basket_legs
from cdopricer.pricing.cds import swap_legs
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.pricing.legs import Legs
from cdopricer.pricing.regimes import check_recoveries
from cdopricer.pricing.simulation import simulated_legs
from cdopricer.pricing.skew.base_correlation import BaseCorrelation
from cdopricer.pricing.skew.mapping import MappedCorrelation
from cdopricer.pricing.skew.warnings import material_arbitrages
from cdopricer.pricing.tranche.legs import strikes_of
from cdopricer.pricing.tranche.structure import structure_legs

DEFAULT_ENGINE = Recursion()
_WARNED: set[bytes] = set()


def price(
    contract: Tranche | NthToDefault | CDS | IndexCDS,
    pool: Pool,
    discount: DiscountCurve,
    model: AbstractModel | None = None,
    engine: AbstractEngine = DEFAULT_ENGINE,
) -> Legs:
    """Values a contract's two legs, as a pure function for `jit`, `vmap` and `grad`.

    Called bare, it is compiled and cached, and logs a warning where a `Legs.arbitrage` is material.

    Args:
        contract: A `Tranche`, `NthToDefault`, `CDS` or `IndexCDS`.
        pool: The names, with any past defaults.
        discount: The discount curve.
        model: A copula or base correlations. A CDS or an index needs none.
        engine: How the losses of a tranche or a basket are computed.

    Returns:
        The clean legs to the protection buyer, per unit of current notional and as of cash settlement. Under
        a JAX transformation, a failure is NaN, with its cause in `Legs.status`.

    Raises:
        InputError: For bad input.

    Example:
        >>> pool, discount = cp.Pool(cp.CreditCurves.flat([0.01] * 125)), cp.DiscountCurve.flat(0.03)
        >>> whole = cp.Tranche(0.0, 1.0, cp.Schedule.regular(5.0))
        >>> round(1e4 * float(cp.price(whole, pool, discount, cp.Gaussian(0.3)).par_spread), 1)
        60.2
    """
    legs = price_quietly(contract, pool, discount, model, engine, in_numpy=False)
    if isinstance(contract, Tranche) and isinstance(model, BaseCorrelation | MappedCorrelation):
        _warn_of_arbitrage(contract, legs, pool, discount, model, engine)
    return legs


def price_quietly(
    contract: object,
    pool: Pool,
    discount: DiscountCurve,
    model: AbstractModel | None,
    engine: AbstractEngine,
    in_numpy: bool = True,
) -> Legs:
    """`price` with no warning, and for a concrete tranche in NumPy arrays."""
    require_float64()
    require_type(pool, Pool, "pool")
    require_type(discount, DiscountCurve, "discount")
    if isinstance(contract, CDS | IndexCDS):
        legs = swap_legs(contract, pool, discount)
    else:
        if isinstance(contract, IndexOption):
            raise InputError("an option has no legs; price_option values it")
        if not isinstance(contract, Tranche | NthToDefault):
            raise InputError(f"contract must be a Tranche, NthToDefault, CDS or IndexCDS, not {contract!r}")
        pool, model = resolve(contract, pool, model, pad=not isinstance(engine, MonteCarlo))
        if isinstance(engine, MonteCarlo):
            legs = simulated_legs(contract, pool, discount, model, engine)
        elif not isinstance(engine, AbstractNodeEngine):
            raise InputError(f"engine must be one such as Recursion(), not {engine!r}")
        elif isinstance(contract, NthToDefault):
            legs = basket_legs(contract, pool, discount, model, engine)
        else:
            legs = structure_legs(contract, pool, discount, model, engine, in_numpy)
    raise_on_failure(legs)
    return legs


def resolve(
    contract: Tranche | NthToDefault, pool: Pool, model: object, *, pad: bool = False
) -> tuple[Pool, AbstractModel]:
    """Checks that the three go together, reads the pool's facts, and maps a skew onto it."""
    if not isinstance(model, AbstractModel):
        raise InputError(f"a tranche or a basket needs a model such as Gaussian(0.3), not {model!r}")
    if isinstance(contract, NthToDefault):
        if model.recovery is not None:
            raise InputError("a basket needs recoveries that are independent of defaults, unlike Krekel's")
        contract.check_pool_size(on_host(pool.alive).sum())
    check_recoveries(model, pool)
    if isinstance(model, MappedCorrelation):
        model = model.onto(pool, contract.schedule.maturity)
    return with_known_facts(pool, model, pad=pad), model


def _warn_of_arbitrage(
    tranche: Tranche, legs: Legs, pool: Pool, discount: DiscountCurve, model: AbstractModel, engine: Any
) -> None:
    if (
        not is_concrete(legs, tranche, pool, discount, model)
        or not (faults := np.asarray(legs.arbitrage)).any()
    ):
        return
    # A loop of bumps would otherwise price each case twice, and repeat the warning.
    if (strikes := strikes_of(tranche).tobytes()) in _WARNED:
        return
    known, skew = resolve(tranche, pool, model, pad=True)
    spreads = np.asarray(legs.protection) / np.where(faults, legs.annuity, 1.0)
    if found := material_arbitrages(tranche, faults, spreads, known, discount, skew, engine):  # type: ignore[arg-type]
        _WARNED.add(strikes)
        more = f". {len(found) - 1} more of these tranches are affected" if len(found) > 1 else ""
        advice = found[0].describe('interpolation="expected-loss"', "ArbitrageFree")
        warn("arbitrage in the base correlations: %s%s", advice, more)


def raise_on_failure(legs: Legs) -> None:
    raise_on_status(legs.status, "price")
