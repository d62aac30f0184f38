"""Differentiable pricing and hedging of portfolio credit, in JAX."""

import lazy_loader

# Each name in `__init__.pyi` is imported on first use, so that `cdopricer --help` need not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
