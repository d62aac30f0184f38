"""The loss distribution and its tail."""

from collections.abc import Sequence

import numpy as np

from cdopricer.plots.canvas import COLOURS, Plot, literal, new_plot
from cdopricer.tail.distribution import LossDistribution

_BARS = 120


def loss_distribution(
    losses: LossDistribution, levels: Sequence[float] = (0.99, 0.999), title: str = "Loss distribution"
) -> Plot:
    """The distribution and its tail, with each level's VaR and expected shortfall.

    Args:
        losses: From `cdopricer.loss_distribution`.
        levels: The quantiles to mark, as probabilities.
        title: The heading.

    Returns:
        A matplotlib figure.
    """
    at = np.atleast_1d(np.asarray(levels, dtype=float))
    at_risk, shortfall = (100 * np.asarray(f(at)) for f in (losses.value_at_risk, losses.expected_shortfall))
    grid, masses = 100 * np.asarray(losses.losses), np.asarray(losses.probabilities)
    above = np.cumsum(masses[::-1])[::-1] - masses
    floor = (1 - at.max()) / 10
    end = min(max(np.argmax(above < floor), np.searchsorted(grid, shortfall.max())) + 2, len(grid))
    start = max(int(np.argmax(np.cumsum(masses) > 1e-7)) - 1, 0)

    figure, (body, tail) = new_plot(1, 2)
    figure.suptitle(literal(title))
    # Every bar holds the same number of grid points, or a lattice would show false ripples.
    points = -(-(end - start) // _BARS)
    firsts = np.arange(start, end, points)
    heights = np.add.reduceat(masses[: firsts[-1] + points], firsts)
    body.bar(
        grid[firsts] + (points - 1) * grid[1] / 2, 100 * heights, 0.9 * points * grid[1], color=COLOURS[0]
    )
    body.set_ylabel("Probability, %")
    tail.step(grid[start:end], np.maximum(above[start:end], floor / 10), where="post", color=COLOURS[0])
    tail.set(yscale="log", ylim=(floor, 1.2), ylabel="Probability of a larger loss")

    mean = 100 * float(losses.expected_loss)
    for axes in (body, tail):
        axes.set_xlabel("Loss, % of exposure")
        axes.axvline(mean, color="#333333", linestyle=":", label=f"Expected loss {mean:.2f}%")
        for k, level in enumerate(at):
            colour, name = COLOURS[1 + k % (len(COLOURS) - 1)], f"{100 * level:.10g}%"
            axes.axvline(at_risk[k], color=colour, label=f"VaR at {name}: {at_risk[k]:.2f}%")
            axes.axvline(
                shortfall[k], color=colour, linestyle="--", label=f"Shortfall at {name}: {shortfall[k]:.2f}%"
            )
    figure.legend(
        *body.get_legend_handles_labels(), loc="outside right center", frameon=False, fontsize="small"
    )
    return figure
