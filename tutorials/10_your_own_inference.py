# %% [markdown]
# # 10. Bring your own inference
#
# The 569 breast tumours of the Wisconsin data seem to be of two overlapping kinds, small and large. What
# share is of the large kind, and how sure can we be? [Tutorial 3](03_five_ways.md) showed that methods can
# agree on such an answer and yet not on its uncertainty. Now you will write a sampler yourself, choose a
# guide, and set both beside the zoo's kernels and scikit-learn. **Whose posterior is right, and at what
# cost?**
#
# ## The program
#
# Every method here answers to one program, the Gaussian mixture. We model the logarithm of each tumour's
# area, with two components that share a variance.

# %%
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pyro
import torch
from pyro import poutine

import zoo

print(inspect.getsource(zoo.GaussianMixture.program))

X = np.log(zoo.datasets.load("wdbc").X[["worst_area"]])
quick = zoo.GaussianMixture(2, covariance_type="tied", method="variational", random_state=0).fit(X)
program = quick.pyro_model(X)
zoo.plots.plates(program)
plt.show()

# %% [markdown]
# No method can rescue a model that does not suit the data, so we check that first. Pyro's `Predictive` draws
# parameters from the quick fit, and runs the program forwards from each. The real tumours should look like
# one more of these simulated sets.

# %%
from pyro.infer import Predictive

pyro.set_rng_seed(0)
replicates = Predictive(poutine.uncondition(program), guide=quick.pyro_guide(X), num_samples=20)()["x"]
bins = np.linspace(5, 8.6, 25)
for replicate in replicates:
    plt.hist(replicate.flatten(), bins, histtype="step", color="tab:blue", alpha=0.3)
plt.hist(X["worst_area"], bins, histtype="step", color="k", linewidth=2)
plt.xlabel("log of the area: real in black, simulated in blue")
plt.show()

# %% [markdown]
# ## The target
#
# A general sampler needs only the logarithm of the posterior's density, as a function of one vector that may
# take any value. `target` makes that function from the program, with each tumour's kind summed out. `initial`
# is a good vector to start from, and `constrain` turns a vector back into the values of the program's sites.

# %%
model = zoo.GaussianMixture(2, covariance_type="tied", random_state=0)
target = model.target(X)
print(target)
print(target.log_density(target.initial), target.constrain(target.initial)["weights"])

# %% [markdown]
# ## A sampler in ten lines
#
# The Metropolis algorithm proposes a random step. It always accepts a step uphill, and accepts one downhill
# with a probability that is the ratio of the two densities. The target's coordinates are scaled so that each
# has a standard deviation of about 0.1, and so a step of that size suits any data.
#
# Write the algorithm as a function that yields a vector for each iteration, and it is a method like any
# other. The zoo discards the first half of the draws, in which the chain is still finding its way. It also
# keeps the two components from swapping their numbers, and averages the rest.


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


fit = zoo.GaussianMixture(2, covariance_type="tied", method=metropolis, max_iter=500, random_state=0).fit(X)
print(fit.posterior_table().round(3))

# %% [markdown]
# Component 1 is the smaller group, and has the larger tumours. So the second row of `weights` answers our
# question: about a quarter of the tumours are of the large kind, give or take its `sd`. Whether that `sd` can
# be trusted depends on the method.
#
# ## The comparison
#
# A *guide* is a family of distributions, and SVI finds the member that is closest to the posterior.
# `AutoMultivariateNormal` is one of Pyro's. It is a normal distribution with a full covariance matrix, so it
# can follow parameters that rise and fall together. With `zoo.SVI` you name the guide, and the zoo runs the
# loop that we wrote out in [tutorial 1](01_em_by_hand.md).
#
# scikit-learn's mixture goes into the comparison as it is. All the methods are measured against a *reference*
# that we trust, which is four longer chains of the Gibbs sampler.

# %%
from pyro.infer.autoguide import AutoMultivariateNormal, AutoNormal
from sklearn.mixture import GaussianMixture

methods = {
    "em": "em",
    "variational": "variational",
    "gibbs": {"method": "gibbs", "max_iter": 400},
    "metropolis": {"method": metropolis, "max_iter": 800},
    "full-rank": zoo.SVI(guide=AutoMultivariateNormal),
    "scikit-learn": GaussianMixture(2, covariance_type="tied"),
}
reference = {"method": "gibbs", "max_iter": 800}
result = zoo.compare(model, X, methods=methods, reference=reference)
print(result)

# %% [markdown]
# The first table scores each fit on a fifth of the rows, which it has not seen. All the methods predict about
# equally well, so which one is named the best is a matter of chance. The second table is about the posterior,
# and it does separate them.
#
# - `mean_error` is how far the estimates lie from the reference's means, in its standard deviations.
# - `sd_ratio` is the method's spread divided by the reference's, so 1 is right. The variational kernel treats
#   each tumour's kind as independent of the parameters, and so it is too sure of itself.
# - `r_hat` compares four chains with each other, and should be under 1.05. Our chains are short, to keep the
#   tutorial quick. If a note says that they have not mixed, raise their `max_iter`.
# - `ess` is the number of independent draws that the chains are worth. A random walk moves slowly, so
#   Metropolis gives far fewer of them in a second than Gibbs does.
# - `pareto_k` needs no reference. A value above 0.7 says that a guide misses part of the posterior.
#
# The first figure shows each method's posterior, and the second shows its error as time went on. A sampler
# starts at the mode, so its error first rises as it wanders off, and then falls as it averages more draws.

# %%
zoo.plots.marginals(result)
plt.show()
zoo.plots.error_against_time(result)
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. The target has gradients. Write a *Langevin* sampler, which drifts uphill as it jitters: each step adds
#    $h$ times the gradient, and normal noise of variance $2h$. Try $h = 0.003$.
# 2. Does a guide without correlations, `AutoNormal`, do as well as the one with a full covariance matrix?
#
# ## Solutions
#
# 1\. This sampler never rejects a step, so it is only approximately right. The smaller the step, the more
# nearly right it is, and the more slowly it moves.


# %%
def langevin(target, generator, step=0.003):
    theta = target.initial
    while True:
        theta = theta.detach().requires_grad_()
        (slope,) = torch.autograd.grad(target.log_density(theta), theta)
        noise = torch.randn(theta.shape, generator=generator, dtype=theta.dtype)
        theta = theta + step * slope + (2 * step) ** 0.5 * noise
        yield theta


fit = zoo.GaussianMixture(2, covariance_type="tied", method=langevin, max_iter=500, random_state=0).fit(X)
print(fit.posterior_table("weights").round(3))

# %% [markdown]
# 2\. No. The share and the two means rise and fall together, and a guide that cannot follow them is too
# narrow, so its `sd_ratio` is lower. We save time by using the fitted reference again.

# %%
again = zoo.compare(model, X, methods={"mean-field": zoo.SVI(AutoNormal)}, reference=result.reference)
print(again.table[["method", "mean_error", "sd_ratio"]].round(2))
