"""The one entry point for pricing."""

import numpy as np

from cdopricer.contracts.basket import NthToDefault
from cdopricer.contracts.cds import CDS, IndexCDS
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine, AbstractNodeEngine
from cdopricer.losses.monte_carlo import MonteCarlo
from cdopricer.losses.recursion import Recursion
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.numerics.checks import InputError, Status, is_concrete, require_float64
from cdopricer.pricing.basket import basket_legs
from cdopricer.pricing.cds import swap_legs
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.pricing.legs import Legs
from cdopricer.pricing.simulation import simulated_legs
from cdopricer.pricing.tranche import tranche_legs

DEFAULT_ENGINE = Recursion()

_CAUSES = {
    Status.NEGATIVE_HAZARD: "a hazard rate is negative",
    Status.UNREACHABLE_QUOTE: "a credit curve did not bootstrap: no hazard meets one of its quotes",
    Status.INVALID_MARKET: "a hazard, rate, recovery or notional is not finite or is out of range",
    Status.INVALID_CONTRACT: "the contract's terms are out of range",
    Status.INVALID_MODEL: "a model parameter is outside its domain",
    Status.STALE_POOL: "the pool's names differ, though it was built as identical or with equal losses",
    Status.NOT_FINITE: "the result is not finite, or the engine cannot serve this pool",
}


def price(
    contract: Tranche | NthToDefault | CDS | IndexCDS,
    pool: Pool,
    discount: DiscountCurve,
    model: AbstractModel | None = None,
    engine: AbstractEngine = DEFAULT_ENGINE,
) -> Legs:
    """The clean legs of `contract` to the protection buyer, per unit of its notional.

    A CDS or an index needs no `model`. Called bare, this is compiled, cached, and raises
    `InputError` on bad input. Under a JAX transformation, a failure shows in `Legs.status`.
    """
    require_float64()
    _require(pool, Pool, "pool")
    _require(discount, DiscountCurve, "discount")
    if isinstance(contract, CDS | IndexCDS):
        legs = swap_legs(contract, pool, discount)
    else:
        if not isinstance(contract, Tranche | NthToDefault):
            raise InputError(f"contract must be a Tranche, NthToDefault, CDS or IndexCDS, not {contract!r}")
        if not isinstance(model, AbstractModel):
            raise InputError(f"a tranche or a basket needs a model such as Gaussian(0.3), not {model!r}")
        pool = with_known_facts(pool, model)
        if isinstance(contract, NthToDefault):
            contract.check_pool_size(pool.size)
        if isinstance(engine, MonteCarlo):
            legs = simulated_legs(contract, pool, discount, model, engine)
        elif not isinstance(engine, AbstractNodeEngine):
            raise InputError(f"engine must be one such as Recursion(), not {engine!r}")
        elif isinstance(contract, NthToDefault):
            legs = basket_legs(contract, pool, discount, model, engine)
        else:
            legs = tranche_legs(contract, pool, discount, model, engine)
    raise_on_failure(legs)
    return legs


def raise_on_failure(legs: Legs) -> None:
    if is_concrete(legs.status) and (status := int(np.max(np.asarray(legs.status)))):
        raise InputError(f"cannot price: {_CAUSES[Status(status)]}")


def _require(value: object, kind: type, name: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be of type {kind.__name__}, not {type(value).__name__}")
