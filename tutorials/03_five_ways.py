# %% [markdown]
# # 3. One model, five ways
#
# Two species of iris overlap in the width of their petals. From a hundred unlabelled flowers, **what share is
# of the wider kind, and how sure can we be?** Five methods will answer, all from one program.
#
# ## The model
#
# The program is the Gaussian mixture of [tutorial 2](02_how_many_groups.md), but this time its priors matter.
# To say how sure we are, we treat the unknowns as random too. The *prior* is their distribution before we see
# the data, and the *posterior* is their distribution afterwards.

# %%
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyro
import torch
from pyro import poutine

import zoo

program = zoo.GaussianMixture.program
print(inspect.getsource(program))

# %% [markdown]
# We have one column and two kinds. Each kind has its own mean width $\mu_k$, and they share one precision
# $\tau$, which is one over the variance. In this case the program says:
#
# $$\pi \sim \mathrm{Dirichlet}(1, 1), \qquad \tau \sim \mathrm{Gamma}(3/2, s^2/2), \qquad
# \mu_k \sim \mathrm{Normal}(\bar{x}, 100 / \tau)$$
#
# $$z_i \sim \mathrm{Categorical}(\pi), \qquad x_i \sim \mathrm{Normal}(\mu_{z_i}, 1 / \tau)$$
#
# Here $\bar{x}$ is the data's mean and $s$ is half of its standard deviation, so the priors are in the data's
# own units. They are the ones that the zoo would choose, and we pass them to the program ourselves.

# %%
iris = zoo.datasets.load("iris")
X = iris.X.loc[iris.y != "setosa", ["petal_width"]]
x = torch.tensor(X.to_numpy())

centres, strength = x.mean().expand(2, 1), 0.01
degrees, scatter = x.new_tensor([3.0]), (x.var() / 4).reshape(1, 1, 1)
arguments = x, centres, strength, degrees, scatter

zoo.plots.plates(program, *arguments)
plt.show()

# %% [markdown]
# ## What do the priors believe?
#
# To find out, let the program draw everything, the flowers included. Each panel is a world that the priors
# think possible. They differ wildly, and may even have negative widths. So the priors are weak, and the
# answer will come from the data.

# %%
from pyro.infer import Predictive

pyro.set_rng_seed(0)
worlds = Predictive(poutine.uncondition(program), num_samples=3)(*arguments)["x"]
figure, panels = plt.subplots(1, 4, figsize=(10, 2.4), layout="constrained")
for widths, title, panel in zip([*worlds, x], ["simulated"] * 3 + ["real"], panels, strict=True):
    panel.hist(widths.flatten(), bins=16)
    panel.set(title=title, xlabel="petal width, cm")
plt.show()

# %% [markdown]
# ## The posterior by Pyro alone
#
# A *sampler* wanders among the possible values of the unknowns, and visits each in proportion to its
# posterior probability. Its path is called a *chain*, and the values on it are *draws*. Pyro's sampler NUTS
# needs only the program, and sums over each flower's kind by itself. Our chain is short, to keep the tutorial
# quick.

# %%
from pyro.infer import MCMC, NUTS
from pyro.infer.autoguide import init_to_value

start = {
    "weights": x.new_tensor([0.5, 0.5]),
    "means": x.new_tensor([[1.3], [2.0]]),
    "precisions": x.new_tensor([[[15.0]]]),
}
sampler = NUTS(program, max_plate_nesting=1, max_tree_depth=4, init_strategy=init_to_value(values=start))
chain = MCMC(sampler, num_samples=200, warmup_steps=50, disable_progbar=True)
chain.run(*arguments)


def share_of_the_wider(weights, means):
    """The components have no fixed order, so in each draw we look for the one with the larger mean."""
    weights, means = np.reshape(weights, (-1, 2)), np.reshape(means, (-1, 2))
    return weights[np.arange(len(weights)), means.argmax(axis=1)]


by_pyro = share_of_the_wider(*(chain.get_samples()[site].numpy() for site in ("weights", "means")))
print(f"The share is {by_pyro.mean():.2f}, give or take {by_pyro.std():.2f}.")

# %% [markdown]
# ## Five methods
#
# The zoo fits the same program by whichever `method` you name. Three of these five are kernels that were
# derived by hand for this model, and the other two run Pyro for you.
#
# | `method` | what it looks for | how it works |
# | --- | --- | --- |
# | `em` | the one likeliest value | A kernel takes exact steps. |
# | `svi` | the same value | Pyro follows the program's gradient. |
# | `variational` | a simplified posterior | A kernel treats kinds and parameters as independent. |
# | `gibbs` | the posterior | A kernel draws the kinds and the parameters in turn. |
# | `nuts` | the posterior | Pyro samples, as it did above. |
#
# A sampler runs for `max_iter` iterations, and the zoo discards the first half, in which it is settling down.

# %%
fits, table = {}, {}
for method, length in {"em": None, "svi": None, "variational": None, "gibbs": 2000, "nuts": 400}.items():
    fit = zoo.GaussianMixture(2, covariance_type="EII", method=method, max_iter=length, random_state=0)
    fits[method] = fit.fit(X)
    (share,) = share_of_the_wider(fit.weights_, fit.means_)
    table[method] = [share, fit.means_.min(), fit.means_.max(), fit.history_["seconds"].iloc[-1]]
table = pd.DataFrame(table, ["share", "narrow mean", "wide mean", "seconds"]).T
print(table.round(3))

# %% [markdown]
# ## Where they disagree
#
# The estimates are close, and the disagreement is about how sure to be. EM and SVI do not say. The
# variational method gives the share the posterior that it would have if every flower's kind were known, which
# is a beta distribution. The samplers let the kinds move too, and so they find more doubt.

# %%
from scipy import stats

draws = {"plain Pyro": by_pyro}
for method in ("gibbs", "nuts"):
    draws[method] = share_of_the_wider(fits[method].draws_["weights"], fits[method].draws_["means"])
share, grid = table.loc["variational", "share"], np.linspace(0.1, 0.8, 200)
variational = stats.beta(share * (len(X) + 2), (1 - share) * (len(X) + 2))

for method, values in draws.items():
    plt.hist(values, np.linspace(0.1, 0.8, 22), density=True, histtype="step", linewidth=2, label=method)
plt.plot(grid, variational.pdf(grid), "k", label="variational")
plt.axvline(table.loc["em", "share"], color="k", linestyle=":", label="em, svi")
plt.xlabel("share of the wider kind")
plt.legend()
plt.show()

spreads = {"variational": variational.std()} | {name: values.std() for name, values in draws.items()}
print(pd.Series(spreads).round(3).to_frame("standard deviation"))

# %% [markdown]
# ## Exercises
#
# 1. Draws that follow each other in a chain are alike. Use `zoo.diagnostics` to find how many independent
#    draws the chains of `gibbs` and `nuts` are worth.
# 2. Use setosa and versicolor, whose widths do not overlap. Is the Gibbs sampler still less sure of the share
#    than it would be if the kinds were known?
#
# ## Solutions
#
# 1\. Look at `effective_draws`. Only a part of the Gibbs sampler's draws count, but they are cheap. A
# draw of NUTS is worth more and costs far more. Its chain here is so short that its histogram is only a
# sketch.

# %%
for method in ("gibbs", "nuts"):
    print(method, zoo.diagnostics(fits[method]).round(2), sep="\n")

# %% [markdown]
# 2\. No. When the kinds are certain, treating them as known costs nothing. The variational method is too sure
# of itself only where the components overlap.

# %%
apart = iris.X.loc[iris.y != "virginica", ["petal_width"]]
fit = zoo.GaussianMixture(2, covariance_type="EII", method="gibbs", random_state=0).fit(apart)
print(f"Gibbs gives {fit.posterior_std_['weights'].mean():.3f}.")
print(f"Fifty flowers of each kind, all known, give {stats.beta(51, 51).std():.3f}.")
