"""What the help quotes from tables that cannot be imported without JAX. A test keeps each copy true."""

ENGINES = (
    "recursion",
    "lattice",
    "fourier",
    "stein",
    "stein-gauss",
    "stein-poisson",
    "saddlepoint",
    "saddlepoint-1",
    "large-pool",
    "large-pool-adjusted",
    "monte-carlo",
)
FITTED_MODELS = (
    "base-correlation",
    "gaussian",
    "clayton",
    "double-t",
    "nig",
    "mixture",
    "rfl",
    "implied",
    "arbitrage-free",
)
LOSS_COPULAS = ("gaussian", "clayton", "double-t", "nig", "mixture", "rfl", "student-t", "gumbel", "frank")
MAPPINGS = {
    "same-detachment": "dd",
    "scaled-detachment": "dp",
    "expected-loss-share": "lp",
    "probability-matching": "pm",
}
FILTER_POINTS = 256
