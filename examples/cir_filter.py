# %% [markdown]
# # A CIR intensity seen through its defaults
#
# The example of Leijdekker (2010), *Modeling Credit Risk and Credit Derivatives*, chapter 2.

# %%
import jax
import numpy as np

from cdopricer import dynamic
from cdopricer.plots import new_plot

jax.config.update("jax_enable_x64", True)
model = dynamic.CIRIntensity(speed=0.5, level=0.4, volatility=0.5, prior_rate=4.0)

# %% [markdown]
# ## Figure 2.1: the mixing probabilities after two defaults, and after three
#
# After n defaults the thesis's πᵢ is the weight of the gamma law with shape 2θ + n - i.

# %%
figure, panels = new_plot(1, 2, (5.0, 3.4))
for axes, defaults in zip(panels, ([1.0, 2.0, np.inf], [1.0, 2.0, 3.0]), strict=True):
    count = int(np.isfinite(defaults).sum())
    times = count + np.linspace(0, 8, 81)
    weights = np.array([model.filter(defaults, until).mixture().weights for until in times])
    axes.plot(times, weights[:, count::-1], label=[f"$\\pi_{i}$" for i in range(count + 1)])
    axes.set(title=f"After {count} defaults", xlabel="time", ylabel="probability")
    axes.legend()
figure

# %% [markdown]
# ## The filtered intensity
#
# It jumps at each default, and falls while none comes.

# %%
times = np.linspace(0, 6, 121)
path = model.history([1.0, 2.0, 3.0], times)

figure, (left, right) = new_plot(1, 2, (5.0, 3.4))
left.plot(times, path.mean, label="mean")
left.plot(times, path.std, label="deviation")
left.set(xlabel="time", ylabel="intensity")
intensity = np.linspace(0, 2, 201)
for until in (3.0, 3.5, 6.0):
    right.plot(
        intensity, model.filter([1.0, 2.0, 3.0], until).mixture().density(intensity), label=f"at {until:g}"
    )
right.set(xlabel="intensity", ylabel="density")
left.legend()
right.legend()
figure
