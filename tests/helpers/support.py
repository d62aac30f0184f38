"""Independent references and shared inputs. The references use none of the library's numerics."""

import contextlib
import datetime as dt
import itertools
import json
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from typer.testing import CliRunner

import cdopricer as cp
from cdopricer.cli.main import app
from cdopricer.positions.sweep import Holding, holding_slopes
from cdopricer.pricing.exposure import with_known_facts

ROOT = Path(__file__).parents[2]
DATA = ROOT / "data"
DATE = dt.date(2007, 1, 31)
STRIKES = np.array([0, 0.03, 0.07, 0.10, 0.15, 0.30])
FLAT = cp.DiscountCurve.flat(0.03)
FULL = np.array([0, 0.1, 0.25, 0.45, 0.8, 1])
HAZARDS = np.array([0.01, 0.2, 0.05, 0.0, 0.11, 0.3, 0.02])
MIXED = np.array([0.4, 0.25, 0.4, 0.1, 0.55, 0.4, 0.3]), np.array([1.0, 2, 1, 3, 1, 2, 4])


def pool_of(hazards, *terms):
    return cp.Pool(cp.CreditCurves.flat(hazards), *terms)


def approx(expected, **tolerances):
    """`pytest.approx` for JAX arrays too."""
    return pytest.approx(np.asarray(expected), **tolerances)


def shared_file(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is third-party data, and is not part of the project")
    return path


def structure(strikes=STRIKES, schedule=None, coupon=0.01, **options):
    strikes = np.asarray(strikes)
    return cp.Tranche(strikes[:-1], strikes[1:], schedule or cp.Schedule.regular(5.0), coupon, **options)


def spread_hazards(size=125, median=0.008, seed=0):
    return median * np.exp(0.7 * np.random.default_rng(seed).standard_normal(size))


def normal_grid(points=801):
    scores = np.linspace(-9, 9, points)
    weights = np.exp(-0.5 * scores**2)
    return scores, weights / weights.sum()


def enumerate_defaults(probabilities, correlation):
    """Every set of defaults [set, name], and its probability under a Gaussian copula."""
    sets = np.array(list(itertools.product([0, 1], repeat=len(probabilities))))
    scores, weights = normal_grid()
    given = ndtr((ndtri(probabilities) - np.sqrt(correlation) * scores[:, None]) / np.sqrt(1 - correlation))
    return sets, weights @ np.where(sets, given[:, None, :], 1 - given[:, None, :]).prod(axis=2)


def quarterly_legs(lost, outstanding, rate):
    """From expectations at times 0, 0.25, 0.5, ... on the last axis."""
    ends = 0.25 * np.arange(1, lost.shape[-1])
    average = (outstanding[..., 1:] + outstanding[..., :-1]) / 2
    return np.diff(lost) @ np.exp(-rate * (ends - 0.125)), average @ (0.25 * np.exp(-rate * ends))


def tranche_payoffs(loss, recovered, strikes):
    """Each tranche's lost and outstanding fractions, on a new first axis."""
    attach, detach = (np.reshape(k, (-1,) + (1,) * loss.ndim) for k in (strikes[:-1], strikes[1:]))
    lost = np.clip(loss - attach, 0, detach - attach)
    outstanding = np.maximum(np.minimum(detach, 1 - recovered) - np.maximum(attach, loss), 0)
    return lost / (detach - attach), outstanding / (detach - attach)


def enumerated_legs(hazards, recovery, notional, correlation, strikes, years=2, rate=0.03, defaulted=None):
    """Protection, annuity and the immediate payment, if the name `defaulted` does so now."""
    weights = notional / notional.sum()
    columns = []
    for time in 0.25 * np.arange(4 * years + 1):
        sets, chances = enumerate_defaults(-np.expm1(-hazards * time), correlation)
        if defaulted is not None:
            sets[:, defaulted] = 1
        payoffs = tranche_payoffs(sets @ (weights * (1 - recovery)), sets @ (weights * recovery), strikes)
        columns.append([payoff @ chances for payoff in payoffs])
    lost, outstanding = np.transpose(columns, (1, 2, 0))
    return *quarterly_legs(lost, outstanding, rate), lost[:, 0]


def jumps_to_default(contract, pool, model):
    """Of each of a contract's entries, at a coupon of 1%, as [entry, name]."""
    pool, entries = with_known_facts(pool, model, pad=True), np.eye(contract.coupon.size)
    holding, unmoved = (
        Holding(contract, np.stack([entries, -0.01 * entries], axis=1)),
        pool.curves.hazards[None],
    )
    return holding_slopes((holding, model), pool, cp.DiscountCurve.flat(0.03), cp.Recursion(), unmoved).moves[
        :, 0
    ]


def central_difference(function, x, direction, step):
    """Fourth order, so that a step can be large enough to clear rounding."""
    at = [np.asarray(function(x + k * step * direction)) for k in (-2, -1, 1, 2)]
    return (at[0] - 8 * at[1] + 8 * at[2] - at[3]) / (12 * step)


def on_coupon_dates():
    """Prices as the quarterly references do, without a distressed pool's extra dates."""
    return mock.patch("cdopricer.pricing.exposure.is_calm", return_value=True)


def slow_but(names, *kept):
    """Test cases, of which all but those `kept` are left to `make test-slow`."""
    return [pytest.param(name, marks=() if name in kept else pytest.mark.slow) for name in names]


@contextlib.contextmanager
def optimised():
    """As the marker of that name, for what is first compiled inside."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", False)
    try:
        yield
    finally:
        jax.config.update("jax_disable_most_optimizations", before)


@contextlib.contextmanager
def compilations():
    events = []

    def listen(event, *_, **__):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield events
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def run_json(*arguments, status=0):
    result = run(*arguments, "--json")
    assert result.exit_code == status, result.stderr
    return json.loads(result.stdout)
