import jax
import numpy as np
import pytest
from scipy import optimize, special, stats
from support import approx, central_difference

import cdopricer as cp
from cdopricer import large_deviations as ld

DEFAULTED = np.array([0.02, 0.05, 0.09])
TIMING = np.diff(DEFAULTED, prepend=0)
FIXED = ld.Obligors(DEFAULTED, ld.FixedAmount(0.6))
EXPONENTIAL = ld.Obligors(DEFAULTED, ld.ExponentialAmount(0.5))
DISCRETE = ld.Obligors(DEFAULTED, ld.DiscreteAmount([0.5, 0.75], [0.7, 0.3]))
PATH = np.array([0.03, 0.04, 0.1])


def entropy(found, expected):
    """Relative entropy, with the rest of each distribution as a last outcome."""
    return special.rel_entr(
        np.append(found, 1 - np.sum(found)), np.append(expected, 1 - np.sum(expected))
    ).sum()


def exponential_rate(x, mean):
    return x / mean - 1 - np.log(x / mean)


def test_transforms_equal_their_closed_forms():
    x = np.array([1e-4, 0.2, 0.5, 3.0, 400.0])
    assert ld.ExponentialAmount(0.5).rate(x) == approx(exponential_rate(x, 0.5), rel=1e-10, abs=1e-14)

    extra = np.array([0, 0.01, 1.5, 4, 900])
    poisson = special.xlogy(extra, extra / 1.5) - extra + 1.5
    assert ld.PoissonAmount(0.2, 1.5).rate(0.2 * (1 + extra)) == approx(poisson, rel=1e-10, abs=1e-14)

    share = np.array([0, 1e-6, 0.3, 0.9, 1])
    assert DISCRETE.amount.rate(0.5 + 0.25 * share) == approx([entropy(s, 0.3) for s in share], abs=1e-12)
    assert np.isposinf(DISCRETE.amount.rate([-1, 0, 0.49, 0.76, 9])).all()
    assert FIXED.amount.rate([0, 0.5, 0.6, 0.7, 9]).tolist() == [np.inf, np.inf, 0, np.inf, np.inf]


@pytest.mark.parametrize(("a", "b"), [(2.0, 3.0), (0.3, 0.2), (40.0, 9.0)])
def test_beta_transform_equals_kummers_function(a, b):
    amount = ld.BetaAmount(a / (a + b), stats.beta(a, b).std(), exposure=2.0)
    tilts = np.array([-300.0, -4, 0, 7, 300])
    x = a / (a + b) * special.hyp1f1(a + 1, a + b + 1, tilts) / special.hyp1f1(a, a + b, tilts)
    rates = np.asarray(amount.rate(2 * np.append(x, [0, 1])))
    assert rates[:-2] == approx(tilts * x - np.log(special.hyp1f1(a, a + b, tilts)), rel=1e-9, abs=1e-11)
    assert np.isposinf(rates[-2:]).all()


@pytest.mark.parametrize("obligors", [FIXED, EXPONENTIAL], ids=["fixed", "exponential"])
def test_the_mean_path_has_no_rate(obligors):
    found = ld.path_rate(obligors.mean_path(), obligors)
    assert found.rate == approx(0, abs=1e-15)
    assert found.timing == approx(TIMING, rel=1e-10)


def test_each_date_alone_has_a_binomial_rate():
    assert FIXED.rate(PATH) == approx(list(map(entropy, PATH / 0.6, DEFAULTED)), rel=1e-10)


def test_a_single_date_gives_cramers_rate():
    amount = ld.BetaAmount(0.4, 0.2)
    for probability, loss in [(0.05, 0.1), (0.05, 0.001), (1.0, 0.7), (1e-30, 0.95)]:

        def loss_of_tilt(tilt, p=probability, x=loss):
            return np.log(1 - p + p * special.hyp1f1(2, 5, tilt)) - tilt * x

        cramer = -optimize.minimize_scalar(loss_of_tilt, bounds=(-50, 300), options={"xatol": 1e-9}).fun
        assert ld.path_rate([loss], ld.Obligors([probability], amount)).rate == approx(cramer, rel=1e-10)


@pytest.mark.parametrize("path", [PATH, [0.03, 0.03, 0.1], [0, 0, 0], [0.1, 0.3, 0.6], [1e-9, 0.5, 0.59]])
def test_fixed_amounts_leave_only_the_timings_entropy(path):
    timing = np.diff(path, prepend=0) / 0.6
    found = ld.path_rate(path, FIXED)
    assert found.rate == approx(entropy(timing, TIMING), rel=1e-9)
    assert found.timing == approx(timing, abs=1e-10)


def test_when_everybody_defaults_the_path_must_end_at_the_amount():
    everybody = ld.Obligors([0.2, 0.5, 1.0], FIXED.amount)
    expected = special.rel_entr([0.5, 0.25, 0.25], [0.2, 0.3, 0.5]).sum()
    assert ld.path_rate([0.3, 0.45, 0.6], everybody).rate == approx(expected, rel=1e-10)
    for path in [0.3, 0.45, 0.59], [0, 0, 0]:
        assert ld.path_rate(path, everybody).rate == np.inf


def test_impossible_paths_have_an_infinite_rate():
    for path in [0.03, 0.02, 0.1], [-0.01, 0.02, 0.1], [0.1, 0.3, 0.600001], [1, 2, 3]:
        assert ld.path_rate(path, FIXED).rate == np.inf
    assert ld.path_rate(PATH, ld.Obligors([0.02, 0.02, 0.09], EXPONENTIAL.amount)).rate == np.inf


def test_two_classes_solve_the_papers_minimisation():
    shares, means = np.array([0.7, 0.3]), np.array([0.5, 0.2])
    timings = np.array([TIMING, [0.1, 0.05, 0.2]])

    def unpack(z):
        first = special.expit(z[6:])
        return np.exp(z[:6]).reshape(2, 3), np.array([first, 1 - first]) * np.diff(PATH, prepend=0)

    def objective(z):
        rows = zip(shares, means, timings, *unpack(z), strict=True)
        return sum(a * (entropy(t, p) + t @ exponential_rate(v / (a * t), m)) for a, m, p, t, v in rows)

    best = optimize.minimize(objective, np.append(np.log(timings), np.zeros(3)), tol=1e-12, jac="3-point")
    classes = [EXPONENTIAL, ld.Obligors(timings[1].cumsum(), ld.ExponentialAmount(0.2))]
    found = ld.path_rate(PATH, classes, shares)
    assert found.rate == approx(best.fun, rel=1e-9)
    assert np.array([found.timing, found.losses]) == approx(unpack(best.x), rel=1e-5)


def test_the_likeliest_state_sets_the_decay_of_a_mixture():
    states = [ld.Obligors(scale * DEFAULTED, FIXED.amount) for scale in (0.3, 1.5, 5.0)]
    size, counts = 6_000_000, [300_000, 100_000, 600_000, 5_000_000]
    logs = [
        stats.multinomial.logpmf(counts, size, [*s.timing, 1 - np.sum(np.asarray(s.timing))]) for s in states
    ]
    found = ld.path_rate_over_states(PATH, states)
    assert found.state == np.argmax(logs) == 1
    assert found.rate == approx(-special.logsumexp(logs, b=[0.6, 0.3, 0.1]) / size, abs=5e-6)


def test_path_derivatives_equal_finite_differences():
    def figures(x):
        found = ld.path_rate(x[:3], ld.Obligors(x[3:6], ld.ExponentialAmount(x[6])))
        return found.rate + found.timing[1]

    x = np.array([*PATH, *DEFAULTED, 0.5])
    expected = [central_difference(figures, x, direction, 1e-5) for direction in np.eye(7)]
    assert jax.jit(jax.grad(figures))(x) == approx(expected, rel=1e-6)


def log_crossing(size, barrier_steps):
    """Dynamic programming over the defaults so far, for one step's loss a default. Exact, in logarithms."""
    alive, crossed, before = np.zeros(1), [], 0.0
    for defaulted, needed in zip(DEFAULTED, barrier_steps, strict=True):
        earlier, now = np.arange(len(alive))[:, None], np.arange(needed + 200)[None, :]
        moves = stats.binom.logpmf(now - earlier, size - earlier, (defaulted - before) / (1 - before))
        reached = special.logsumexp(alive[:, None] + moves, axis=0)
        alive, before = reached[:needed], defaulted
        crossed.append(special.logsumexp(reached[needed:]))
    return special.logsumexp(crossed)


def test_barrier_asymptotics_close_on_dynamic_programming():
    # Each size leaves the barrier a third of a loss below the lattice, so the error falls as 1/n.
    barrier, sizes = np.array([0.0601, 0.07, 0.1201]), np.array([400, 1600, 6400])
    found = ld.barrier_crossing(barrier, FIXED, sizes)
    exact = [log_crossing(n, np.ceil(n * barrier / 0.6).astype(int)) for n in sizes]
    errors = np.abs(np.expm1(found.log_probability - np.array(exact)))
    assert (found.start, found.epoch, found.on_lattice) == (0, 2, True)
    assert errors[2] < errors[1] / 3 < errors[0] / 9
    assert errors[2] < 0.006


def compound_tail(size, probability, log_tail_of_sum):
    counts = np.arange(1, size + 1)
    return special.logsumexp(stats.binom.logpmf(counts, size, probability) + log_tail_of_sum(counts))


@pytest.mark.parametrize(
    ("obligors", "tail"),
    [
        (EXPONENTIAL, lambda loss, k: stats.gamma.logsf(loss, k, scale=0.5)),
        (DISCRETE, lambda loss, k: stats.binom.logsf(np.ceil(4 * loss) - 2 * k - 1, k, 0.3)),
    ],
    ids=["non-lattice", "lattice"],
)
def test_random_amounts_have_an_error_of_order_one_over_n(obligors, tail):
    sizes = np.array([500, 2000, 8000])
    found = ld.barrier_crossing([np.inf, 0.0901, np.inf], obligors, sizes)
    exact = [compound_tail(n, 0.05, lambda k, n=n: tail(0.0901 * n, k)) for n in sizes]
    assert found.on_lattice == (obligors is DISCRETE)
    assert (np.abs(found.log_probability - np.array(exact)) < 30 / sizes).all()


def test_tiny_probabilities_keep_their_logarithms():
    sizes = np.array([3000, 30_000, 300_000])
    found = ld.barrier_crossing(0.12, ld.Obligors([0.01, 0.02, 0.04], FIXED.amount), sizes)
    exact = [special.logsumexp(stats.binom.logpmf(np.arange(n // 5, n + 1), n, 0.04)) for n in sizes]
    assert found.log_probability == approx(exact, abs=1e-3)
    assert 0 < found.probability[0] < 1e-200
    assert found.probability[1] == 0


def test_increment_asymptotics_close_on_the_multinomial():
    # Only single periods count, so the event is that some period's defaults reach the threshold.
    def threshold(start, end):
        return 0.05 if end == start + 1 else np.inf

    def exact(size):
        needed, chances = int(np.ceil(size * 0.05 / 0.6)), TIMING / (1 - DEFAULTED + TIMING)
        first, second = np.arange(needed)[:, None], np.arange(needed)[None, :]
        one = stats.binom.pmf(first, size, chances[0])
        two = one * stats.binom.pmf(second, size - first, chances[1])
        left = [(1, size), (one, size - first), (two, size - first - second)]
        return sum(
            np.sum(w * stats.binom.sf(needed - 1, n, p)) for (w, n), p in zip(left, chances, strict=True)
        )

    sizes = np.array([400, 1600, 6400])
    found = ld.large_increment(threshold, FIXED, sizes)
    errors = np.abs(found.probability / np.array([exact(n) for n in sizes]) - 1)
    assert (found.start, found.epoch) == (2, 3)
    assert errors[2] < errors[1] / 3 < errors[0] / 9
    assert errors[2] < 0.015
    matrix = [[threshold(s, t) for t in range(4)] for s in range(4)]
    assert ld.large_increment(matrix, FIXED, sizes).rates[2, 3] == approx(entropy(0.05 / 0.6, 0.04))


def test_barriers_at_and_beyond_the_largest_loss():
    sizes = np.array([1, 10, 100])
    assert ld.barrier_crossing(0.6, FIXED, sizes).log_probability == approx(sizes * np.log(0.09))
    assert ld.barrier_crossing(0.7, FIXED, sizes).probability.tolist() == [0, 0, 0]


def test_common_barriers_and_ties_are_reported():
    sizes = np.array([10, 100, 1000])
    with pytest.raises(cp.InputError, match=r"not rare: at date 3 the threshold 0.05 .* mean loss 0.054"):
        ld.barrier_crossing(0.05, FIXED, sizes)
    even = ld.Obligors([0.02, 0.04, 0.05], FIXED.amount)
    with pytest.raises(cp.InputError, match=r"tie .* dates 0 to 1 and dates 1 to 2"):
        ld.large_increment(lambda s, t: 0.1 * (t - s), even, sizes)


def test_traced_crossings_carry_flags_and_gradients():
    def log_probability(level):
        found = ld.barrier_crossing(level, EXPONENTIAL, np.array([500, 2000, 8000]))
        return found.log_probability[0], found.is_rare

    (values, rare), slopes = jax.jit(jax.vmap(jax.value_and_grad(log_probability, has_aux=True)))(
        np.array([0.04, 0.1])
    )
    assert rare.tolist() == [False, True]
    assert np.isnan(values[0])
    assert slopes[1] == approx(central_difference(lambda x: log_probability(x)[0], 0.1, 1, 1e-4), rel=1e-7)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ld.Obligors([0.2, 0.1], FIXED.amount), "cumulative, but fall at date 2"),
        (lambda: ld.Obligors([0.2], 0.6), "amount must be a law"),
        (lambda: ld.DiscreteAmount([1, 2], [0.5, 0.6]), "add to 1"),
        (lambda: ld.DiscreteAmount([0, 2], [1, 0]), "above zero"),
        (lambda: ld.BetaAmount(0.5, 0.5), "deviation below"),
        (lambda: ld.PoissonAmount(1, -1), "extra must be in"),
        (lambda: ld.path_rate([0.1], FIXED), "a loss a date"),
        (lambda: ld.path_rate(PATH, [FIXED, FIXED], [0.5, 0.6]), "add to 1"),
        (lambda: ld.path_rate_over_states(PATH, []), "non-empty"),
        (lambda: ld.barrier_crossing([0.1, 0.2], FIXED, 10), r"shape \(3,\)"),
        (lambda: ld.barrier_crossing(np.nan, FIXED, 10), "NaN"),
        (lambda: ld.barrier_crossing(0.1, FIXED, 0), "size must be"),
        (lambda: ld.large_increment(np.ones((3, 3)), FIXED, 10), r"shape \(4, 4\)"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(cp.InputError, match=cause):
        call()
