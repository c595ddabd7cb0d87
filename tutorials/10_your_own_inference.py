# %% [markdown]
# # 10. Bring your own inference
#
# The 569 breast tumours of the Wisconsin data seem to be of two overlapping kinds, small and large. What
# share
# is of the large kind, and how sure can we be? [Tutorial 3](03_five_ways.md) showed that methods can agree on
# such an answer and not on its uncertainty. Now you will write a sampler yourself, choose a guide, and set
# both
# beside the zoo's kernels and scikit-learn. **Whose posterior is right, and at what cost?**
#
# ## The target
#
# A general sampler needs only the posterior's log density, as a function of one vector that may take any
# value.
# `target` gives that. Each tumour's kind is summed out, and `constrain` turns a vector back into the values
# of
# the program's sites.

# %%
import matplotlib.pyplot as plt
import numpy as np
import torch
from pyro.infer.autoguide import AutoMultivariateNormal, AutoNormal
from sklearn.mixture import GaussianMixture

import zoo

X = np.log(zoo.datasets.load("wdbc").X[["worst_area"]])
model = zoo.GaussianMixture(2, covariance_type="tied", random_state=0)

target = model.target(X)
print(target)
print(target.log_density(target.initial), target.constrain(target.initial)["weights"])

# %% [markdown]
# ## A sampler in ten lines
#
# The Metropolis algorithm proposes a random step, and accepts it with a probability that depends on how the
# density changes. The target's coordinates each have a standard deviation of about 0.1, so a step of that
# size
# suits any data. Write it as a function that yields a vector for each iteration, and it is a method like any
# other: the zoo discards the burn-in, keeps the two components from swapping their numbers, and averages.


# %%
def metropolis(target, generator):
    theta = target.initial
    here = target.log_density(theta)
    while True:
        proposal = theta + 0.1 * torch.randn(theta.shape, generator=generator, dtype=theta.dtype)
        there = target.log_density(proposal)
        if torch.rand((), generator=generator).log() < there - here:
            theta, here = proposal, there
        yield theta


fit = zoo.GaussianMixture(2, covariance_type="tied", method=metropolis, max_iter=1000, random_state=0).fit(X)
print(fit.posterior_table().round(3))

# %% [markdown]
# ## The comparison
#
# A guide is a family of distributions, of which SVI finds the member that is closest to the posterior.
# `AutoMultivariateNormal` is a normal distribution with a full covariance matrix, so it can follow parameters
# that are correlated. scikit-learn's mixture goes in as it is. The reference, against which all are measured,
# is
# four long chains of the Gibbs sampler.

# %%
methods = {
    "em": "em",
    "variational": "variational",
    "gibbs": "gibbs",
    "metropolis": {"method": metropolis, "max_iter": 1000},
    "full-rank": zoo.SVI(guide=AutoMultivariateNormal),
    "scikit-learn": GaussianMixture(2, covariance_type="tied"),
}
reference = {"method": "gibbs", "max_iter": 2000}
result = zoo.compare(model, X, methods=methods, reference=reference)
print(result)

# %% [markdown]
# The first table scores each fit on the fifth of the rows that was held out. All the methods predict about
# equally well. The second table is about the posterior, and does separate them.
#
# - `mean_error` is how far the estimates lie from the reference's means, in its standard deviations.
# - `sd_ratio` is the method's spread over the reference's. The variational kernel treats each tumour's kind
# as
#   independent of the parameters, and so is too sure of itself.
# - `r_hat` compares four chains, and should be under 1.05. A random walk moves slowly, so Metropolis gives
# far
#   fewer effective draws a second than Gibbs does.
# - `pareto_k` needs no reference. Above 0.7 it says that a guide misses part of the posterior.

# %%
zoo.plots.marginals(result)
plt.show()
zoo.plots.error_against_time(result)
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. The target has gradients. Write a Langevin sampler, which drifts uphill as it jitters.
# 2. Does a guide without correlations, `AutoNormal`, do as well as the full-rank one?
#
# ## Solutions
#
# 1\. Without a step that accepts or rejects, it is only approximately right, and more nearly so for small
# steps.


# %%
def langevin(target, generator, step=0.003):
    theta = target.initial
    while True:
        theta = theta.detach().requires_grad_()
        (slope,) = torch.autograd.grad(target.log_density(theta), theta)
        noise = torch.randn(theta.shape, generator=generator, dtype=theta.dtype)
        theta = theta + step * slope + (2 * step) ** 0.5 * noise
        yield theta


fit = zoo.GaussianMixture(2, covariance_type="tied", method=langevin, max_iter=1000, random_state=0).fit(X)
print(fit.posterior_table("weights").round(3))

# %% [markdown]
# 2\. No. The share and the two means rise and fall together, and a guide that cannot follow them is too
# narrow. A
# fitted reference can be used again.

# %%
again = zoo.compare(model, X, methods={"mean-field": zoo.SVI(AutoNormal)}, reference=result.reference)
print(again.table[["method", "mean_error", "sd_ratio"]].round(2))
