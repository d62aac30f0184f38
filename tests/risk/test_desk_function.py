"""A book's value as a function of the quotes, against calibrating again."""

import dataclasses

import jax
import numpy as np
import pytest
from bespokes import BESPOKES, FIRST, ROWS, SECOND, SECOND_NAMES, SECOND_QUOTES, TRADES, pool
from books import BOOK, NAMES, QUOTES, SEVEN, UNMODELLED, requoted

import calibration
import cdopricer as cp

replace = dataclasses.replace
BASKET = cp.BasketTrade("basket", 2, 3, "5Y", 0.01, 5e6, pool="five")
FIVE = replace(QUOTES, tranches=QUOTES.tranches[:5], index_quotes=QUOTES.index_quotes[:1])


def moved(quotes, numbers):
    """From the function's own kind of quotes."""
    tranches = [
        replace(q, upfront=x) if q.by_upfront else replace(q, running=x)
        for q, x in zip(quotes.tranches, numbers.tranches[quotes.index].tolist(), strict=True)
    ]
    index = [
        replace(q, spread=x)
        for q, x in zip(quotes.index_quotes, numbers.index[quotes.index].tolist(), strict=True)
    ]
    return replace(quotes, tranches=tranches, index_quotes=index, rate=numbers.rates[quotes.index].item())


def moved_names(names, numbers):
    table = numbers.columns()
    spreads = {key[:2]: key[2] for key in zip(table["name"], table["maturity"], table["value"], strict=True)}
    ends = [cp.standard_maturity(QUOTES.date, tenor, "single-name").isoformat() for tenor in names.tenors]
    return replace(
        names,
        spreads=np.array(
            [
                [spreads.get((x, end), y) for end, y in zip(ends, row, strict=True)]
                for x, row in zip(names.names, names.spreads, strict=True)
            ]
        ),
    )


def check(value, quotes, again, gradient, rel=1e-4):
    """In a random direction for each kind of quote."""
    assert float(value(quotes)) == pytest.approx(again(quotes), rel=1e-6)
    leaves, tree = jax.tree.flatten(quotes)
    rng = np.random.default_rng(1)
    for k, (leaf, slope) in enumerate(zip(leaves, jax.tree.leaves(gradient), strict=True)):
        if leaf.size:
            step = 1e-4 * np.asarray(leaf) * rng.uniform(0.5, 1.5, leaf.shape)
            up, down = (tree.unflatten([*leaves[:k], leaf + x, *leaves[k + 1 :]]) for x in (step, -step))
            assert step @ slope == pytest.approx((again(up) - again(down)) / 2, rel=rel)


def two_indices(numbers=None):
    sets, names = (QUOTES, SECOND_QUOTES), (NAMES, SECOND_NAMES)
    if numbers is not None:
        sets, names = [moved(x, numbers) for x in sets], [moved_names(x, numbers) for x in names]
    pools = {label: pool(*rows, 1.0, *names) for label, rows in (ROWS | {"five": (range(5), ())}).items()}
    return calibration.Desk(
        [calibration.calibrate(x, pool=y) for x, y in zip(sets, names, strict=True)], pools
    )


def test_the_gradient_of_a_book_of_every_kind_is_that_of_calibrating_again():
    trades = [BESPOKES[2], *TRADES[3:], BASKET]
    value, quotes = two_indices().function(trades)
    assert list(quotes.index) == [FIRST, SECOND]
    # The names that two pools share have one set of quotes.
    assert quotes.names.shape == (190 * len(NAMES.tenors),)
    gradient = jax.grad(value)(quotes)
    check(value, quotes, lambda x: two_indices(x).price(trades).totals[None]["value"], gradient)
    for risk in two_indices().hedges(trades).exact[None]:
        scales = np.array([quote.scale for quote in risk.quotes.tranches])
        assert gradient.tranches[risk.quotes.index] == pytest.approx(
            scales * risk.tranche01, rel=1e-6, abs=1e-3
        )


def test_it_compiles_and_a_failure_is_never_a_plausible_figure():
    trades = BOOK[1:3]
    value, quotes = calibration.Desk(calibration.calibrate(FIVE)).function(trades)
    assert quotes.names.size == 0
    compiled = jax.jit(value)
    assert float(compiled(quotes)) == pytest.approx(float(value(quotes)), rel=1e-9)
    unmet = replace(quotes, tranches={FIRST: quotes.tranches[FIRST].at[0].set(0.99)})
    assert np.isnan(compiled(unmet))
    with pytest.raises(cp.InputError, match="cannot calibrate"):
        value(unmet)
    with pytest.raises(cp.InputError, match="fields and shapes"):
        value(replace(quotes, index={}))


def test_a_copula_is_fitted_again():
    def made(quotes):
        precise = calibration.LevenbergMarquardt(1e-14)
        return calibration.Desk(calibration.fit(cp.Gaussian(0.2), quotes, starts=1, optimiser=precise))

    value, quotes = made(FIVE).function(BOOK[:1])
    again = lambda x: made(moved(FIVE, x)).price(BOOK[:1]).totals[None]["value"]  # noqa: E731
    check(value, quotes, again, jax.grad(value)(quotes))


@pytest.mark.slow
def test_the_arbitrage_free_model_is_fitted_again():
    desk = calibration.Desk(calibration.calibrate(FIVE, "arbitrage-free"))
    trade = replace(BOOK[0], maturity=FIVE.tranches[0].maturity)
    value, quotes = desk.function(trade)
    assert float(value(quotes)) == pytest.approx(desk.price(trade).totals[None]["value"], rel=1e-6)
    (risk,) = desk.hedges(trade).exact[None]
    scales = np.array([quote.scale for quote in FIVE.tranches])
    assert jax.grad(value)(quotes).tranches[FIRST] == pytest.approx(scales * risk.tranche01, rel=1e-3)


@pytest.mark.parametrize(
    "trade",
    [
        cp.Trade("tranche", 0.1, 0.3, "5Y", 0.01, 1e7, upfront=0.01),
        replace(BASKET, pool=None),
        *UNMODELLED[::2],
    ],
    ids=lambda trade: trade.id,
)
def test_jax_differentiates_the_value_of_a_trade(trade):
    def value(spreads):
        return cp.price_trade(trade, requoted(SEVEN, spreads=spreads), cp.Gaussian(0.3)).value

    expected = cp.trade_risk(trade, SEVEN, cp.Gaussian(0.3)).cs01_by_tenor
    assert 1e-4 * jax.grad(value)(SEVEN.quotes.spreads) == pytest.approx(expected, rel=1e-6, abs=1e-6)
