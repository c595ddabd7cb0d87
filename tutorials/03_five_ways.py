# %% [markdown]
# # 3. One model, five ways
#
# Two species of iris overlap in the width of their petals. From a hundred unlabelled flowers, **what share is
# of the wider kind, and how sure can we be?** Five methods will answer, from one model.
#
# ## The model
#
# Each flower is of one of two kinds, and each kind has its own mean width, with a spread that they share. To
# speak of uncertainty, the unknowns need priors:
#
# $$\pi \sim \mathrm{Dirichlet}(1, 1), \qquad \tau \sim \mathrm{Gamma}(3/2, s^2/2), \qquad
# \mu_k \sim \mathrm{Normal}(\bar{x}, 100 / \tau)$$
#
# $$z_i \sim \mathrm{Categorical}(\pi), \qquad x_i \sim \mathrm{Normal}(\mu_{z_i}, 1 / \tau)$$
#
# Here $s$ is half of the data's standard deviation, so the priors are weak, and in the data's own units.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import torch

import zoo


def program(x):
    weights = pyro.sample("weights", dist.Dirichlet(torch.ones(2)))
    precision = pyro.sample("precision", dist.Gamma(1.5, x.var() / 8))
    means = pyro.sample("means", dist.Normal(x.mean(), 10 / precision.sqrt()).expand([2]).to_event(1))
    with pyro.plate("flowers", len(x)):
        z = pyro.sample("z", dist.Categorical(weights))
        pyro.sample("x", dist.Normal(means[z], 1 / precision.sqrt()), obs=x)


iris = zoo.datasets.load("iris")
X = iris.X.loc[iris.y != "setosa", ["petal_width"]]
print(pyro.poutine.trace(program).get_trace(torch.tensor(X["petal_width"].to_numpy())).format_shapes())

# %% [markdown]
# ## Five methods
#
# | `method` | what it looks for | how |
# | --- | --- | --- |
# | `em` | the one likeliest value | closed-form steps |
# | `svi` | the same | gradients of the Pyro program |
# | `variational` | the posterior, as if the labels and the parameters were independent | closed-form steps |
# | `gibbs` | the posterior | draws the labels and the parameters in turn |
# | `nuts` | the posterior | gradients of the program, with the labels summed out |

# %%
lengths = {"em": None, "svi": None, "variational": None, "gibbs": 2000, "nuts": 160}
fits = {
    method: zoo.GaussianMixture(2, covariance_type="EII", method=method, max_iter=length, random_state=0).fit(
        X
    )
    for method, length in lengths.items()
}
wide = {method: fit.means_.argmax() for method, fit in fits.items()}
table = {
    method: [fit.weights_[wide[method]], *np.sort(fit.means_[:, 0]), fit.history_["seconds"].iloc[-1]]
    for method, fit in fits.items()
}
print(pd.DataFrame(table, ["share", "narrow mean", "wide mean", "seconds"]).T.round(3))

# %% [markdown]
# ## Where they disagree
#
# The estimates are close. The disagreement is about how sure to be. EM and SVI do not say. Variational Bayes
# gives the share the posterior that it would have if the labels were known, a beta distribution. The samplers
# also let the labels move, and so find more doubt.

# %%
from scipy import stats

draws = {method: fits[method].draws_["weights"][0, :, wide[method]] for method in ("gibbs", "nuts")}
share, grid = fits["variational"].weights_[wide["variational"]], np.linspace(0.1, 0.8, 200)
variational = stats.beta(share * (len(X) + 2), (1 - share) * (len(X) + 2))

for method, values in draws.items():
    plt.hist(values, np.linspace(0.1, 0.8, 22), density=True, alpha=0.5, label=method)
plt.plot(grid, variational.pdf(grid), "k", label="variational")
plt.axvline(fits["em"].weights_[wide["em"]], color="k", linestyle=":", label="em, svi")
plt.xlabel("share of the wider kind")
plt.legend()
plt.show()
print(pd.Series({"variational": variational.std()} | {name: each.std() for name, each in draws.items()}))

# %% [markdown]
# ## Exercises
#
# 1. Draws that follow each other are alike. How many independent draws is each chain worth?
# 2. Use setosa and versicolor, which do not overlap. Does the gap in the spreads remain?
#
# ## Solutions
#
# 1\. For the weights, about a sixth of Gibbs's 1,000. NUTS's are nearly independent, but it has only 80, so
# read its histogram as a sketch.

# %%
for method in draws:
    print(method, zoo.diagnostics(fits[method]).round(2), sep="\n")

# %% [markdown]
# 2\. No. When the labels are certain, treating them as known costs nothing.

# %%
apart = iris.X.loc[iris.y != "virginica", ["petal_width"]]
chain = zoo.GaussianMixture(2, covariance_type="EII", method="gibbs", random_state=0).fit(apart)
print(f"Gibbs {chain.posterior_std_['weights'][0]:.3f}, with known labels {stats.beta(51, 51).std():.3f}")
