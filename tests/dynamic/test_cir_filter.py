import itertools

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats
from support import approx, central_difference

import calibration
import cdopricer as cp
from cdopricer import dynamic

THESIS = (0.5, 0.4, 0.5, 4.0)
MODEL = dynamic.CIRIntensity(*THESIS)
PIECEWISE = ([0.5, 1.2, 0.3], [0.4, 1.5, 0.2], [0.5, 0.4, 0.9], 4.0)
CHANGES = [1.5, 3.0]
HORIZONS = np.array([0.0, 2.0])


def feynman_kac(parameters, times, until, changes=(), degree=8):
    """log E[Π λ(times) exp(-∫λ)], by integrating the backward equation for exp(-ψλ) times a polynomial."""
    speed, level, volatility = (np.broadcast_to(x, len(changes) + 1) for x in parameters[:3])
    k, state, log_scale = np.arange(degree), np.append(0.0, np.eye(degree)[0]), 0.0
    stops = sorted({0.0, until, *times, *(c for c in changes if c < until)}, reverse=True)
    for end, start in itertools.pairwise([*stops, 0.0]):
        for _ in range(list(times).count(end)):
            state[1:] = np.append(0, state[1:-1])
        j = np.searchsorted(changes, end)

        def slope(_, y, a=speed[j], flow=speed[j] * level[j], v=volatility[j] ** 2):
            lowered = (k + 1) * (flow + v * k / 2) * np.append(y[2:], 0)
            kept = -(flow * y[0] + k * (a + v * y[0])) * y[1:]
            return np.append(1 - a * y[0] - v * y[0] ** 2 / 2, kept + lowered)

        if end > start:
            state = integrate.solve_ivp(slope, (start, end), state, "DOP853", rtol=1e-11, atol=1e-18).y[:, -1]
        log_scale += np.log(size := state[1:].max())
        state[1:] /= size
    shape, rate = 2 * speed[0] * level[0] / volatility[0] ** 2, parameters[3]
    moments = special.poch(shape, k) / (rate + state[0]) ** k
    return log_scale + np.log(state[1:] @ moments) - shape * np.log1p(state[0] / rate)


def test_the_thesis_example():
    now = MODEL.filter([1.0, 2.0, 3.0], 3.5)
    assert now.mean == approx(0.5522825, abs=5e-8)
    assert now.log_likelihood == approx(-4.4516994, abs=5e-8)
    assert now.status == cp.Status.OK


@pytest.mark.parametrize("times", [[1, 2, 3], [2, 2, 2], [0, 3.5, 3.5], [3, 1.5, 1], [1, np.inf, np.inf]])
@pytest.mark.parametrize(("parameters", "changes"), [(THESIS, ()), (PIECEWISE, CHANGES)])
def test_filter_solves_the_backward_equation(times, parameters, changes):
    now = dynamic.CIRIntensity(*parameters, changes=changes).filter(times, 3.5)
    seen = [t for t in times if t < np.inf]
    logs = np.array([feynman_kac(parameters, seen + [3.5] * k, 3.5, changes) for k in range(3)])
    mean, square = np.exp(logs[1:] - logs[0])
    assert [now.log_likelihood, now.mean, now.std] == approx(
        [logs[0], mean, np.sqrt(square - mean**2)], rel=1e-9
    )
    later = feynman_kac(parameters, seen, 5.5, changes)
    assert now.survival(HORIZONS) == approx([1, np.exp(later - logs[0])], rel=1e-9)


def test_informed_survival_averages_to_the_filtered_one():
    now = MODEL.filter([1.0, 2.0, 3.0], 3.5)
    mixture = now.mixture()
    intensity = np.linspace(0, 3, 301)[:, None] ** 2
    density = np.asarray(mixture.density(intensity))
    weights, shapes = np.asarray(mixture.weights), np.asarray(mixture.shapes)
    assert density[:, 0] == approx(
        stats.gamma.pdf(intensity, shapes, scale=1 / float(mixture.rate)) @ weights
    )
    survival = np.asarray(MODEL.survival(intensity, HORIZONS))
    average = np.trapezoid(density * survival * 2 * np.sqrt(intensity), dx=0.01, axis=0)
    assert average == approx(now.survival(HORIZONS), rel=1e-6)


def test_a_change_that_keeps_the_shape_keeps_the_mixture():
    steady = dynamic.CIRIntensity([0.5, 2.0, 0.5], [0.4, 0.4, 1.6], [0.5, 1.0, 1.0], 4.0, changes=CHANGES)
    now = steady.filter([1.0, 2.0, 3.0], 3.5)
    mixture = jax.tree.map(np.asarray, now.mixture())
    assert mixture.weights @ mixture.shapes / mixture.rate == approx(now.mean, rel=1e-12)
    with pytest.raises(cp.InputError, match="not a finite gamma mixture"):
        dynamic.CIRIntensity(*PIECEWISE, changes=CHANGES).filter([1.0, 2.0, 3.0], 3.5).mixture()


def test_a_thousand_defaults():
    parameters, times = (0.5, 20.0, 2.0, 0.25), np.random.default_rng(0).uniform(0, 50, 1000).round().tolist()
    now = dynamic.CIRIntensity(*parameters).filter(times, 50.5)
    assert now.log_likelihood == approx(feynman_kac(parameters, times, 50.5, degree=80), abs=1e-7)
    mixture = jax.tree.map(np.asarray, now.mixture())
    assert mixture.weights @ mixture.shapes / mixture.rate == approx(now.mean, rel=1e-9)


def test_a_thousand_ties_update_the_prior_as_a_gamma():
    now = MODEL.filter(np.zeros(1000), 0.0)
    assert [now.mean, now.std] == approx([1001.6 / 4, np.sqrt(1001.6) / 4], rel=1e-8)
    assert now.log_likelihood == approx(special.gammaln(1001.6) - special.gammaln(1.6) - 1000 * np.log(4))
    # They are forgotten in the end.
    assert MODEL.filter(np.zeros(1000), 80.0).mean == approx(MODEL.filter([0.0] * 3, 80.0).mean, rel=1e-8)


def test_a_still_intensity_is_poisson():
    now = dynamic.CIRIntensity(0.5, 0.4, 1e-5, 1e10).filter([1.0, 2.0, 3.0], 3.5)
    assert now.log_likelihood == approx(3 * np.log(0.4) - 0.4 * 3.5, abs=1e-8)


def test_history_uses_only_the_defaults_so_far():
    times = np.linspace(0, 6, 121)
    path = np.asarray(MODEL.history([1.0, 2.0, 3.0], times).mean)
    assert path[[30, 70]] == approx([MODEL.filter([1.0, np.inf, np.inf], 1.5).mean, 0.5522825], abs=5e-8)


def test_gradient_and_status_when_traced():
    def mean(x):
        return dynamic.CIRIntensity(*x).filter([1.0, 2.0, 3.5], 3.5).mean

    def traced(x):
        now = dynamic.CIRIntensity(*x).filter([1.0, 2.0, 3.5], 3.5)
        return now.mean, now.status

    x, direction = np.array(THESIS), np.array([1.0, -0.5, 0.7, 2.0])
    gradient, status = jax.jit(jax.vmap(jax.grad(traced, has_aux=True)))(np.array([x, x * [1, 1, -1, 1]]))
    assert np.asarray(gradient)[0] @ direction == approx(
        central_difference(mean, x, direction, 1e-3), rel=1e-8
    )
    assert status.tolist() == [cp.Status.OK, cp.Status.INVALID_MODEL]
    assert np.isnan(np.asarray(gradient)[1]).all()


def test_the_estimate_recovers_a_simulated_intensity():
    truth = dynamic.CIRIntensity(0.5, 2.0, 1.0)
    path = truth.simulate(jax.random.key(0), 150.0)
    intensity = np.asarray(path.intensity)
    # The variance of a time average: twice the stationary one, over the speed and the span.
    assert intensity.mean() == approx(2, abs=3 * np.sqrt(2 * 2 / (0.5 * 150)))
    estimate = calibration.fit_cir_intensity(path.default_times, 150.0)
    assert estimate.converged
    for name, error in estimate.standard_errors.items():
        assert 0 < error < float(getattr(truth, name))
        assert getattr(estimate.model, name) == approx(getattr(truth, name), abs=3 * error)
    with pytest.raises(cp.InputError, match="more than 1000 defaults"):
        truth.simulate(jax.random.key(0), 5000.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dynamic.CIRIntensity(0.5, 0.4, 0.0, 4.0), "volatility must be in"),
        (lambda: dynamic.CIRIntensity([0.5, 1.0], 0.4, 0.5), "speed has 2 values"),
        (lambda: dynamic.CIRIntensity(0.5, 0.4, 0.5, changes=[2, 1]), "strictly increase"),
        (lambda: MODEL.filter([1.0, 4.0], 3.5), "a default at 4 is after until"),
        (lambda: MODEL.filter([-1.0], 3.5), r"default_times\[0\] must be in"),
        (lambda: MODEL.filter([np.nan], 3.5), "but is nan"),
        (lambda: MODEL.filter([[1.0]], 3.5), "list of numbers"),
        (lambda: calibration.fit_cir_intensity([], 3.5), "no default"),
        (
            lambda: calibration.fit_cir_intensity([1, 2, 3], 3.5, start=MODEL, fixed=["sped"]),
            "no parameter 'sped'",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cp.InputError, match=message):
        call()
