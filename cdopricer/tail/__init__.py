"""A loan book's risk: loss distributions, value at risk, contributions and large deviations."""

import lazy_loader

# `cdopricer.large_deviations` looks for this package here, before anything has imported it.
__getattr__, _, _ = lazy_loader.attach(__name__, ["large_deviations"])
