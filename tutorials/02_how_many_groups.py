# %% [markdown]
# # 2. How many groups?
#
# Edgar Anderson measured the petals and sepals of 150 irises. Suppose that he had lost the labels. **How many
# kinds of flower would the measurements alone reveal?**
#
# ## The model
#
# Each flower is of one kind, and each kind is a cloud of points with a centre $\mu$ and a covariance
# $\Sigma$, which gives its size and shape. This is a *Gaussian mixture*, and the clouds are its *components*:
#
# $$z_i \sim \mathrm{Categorical}(\pi), \qquad x_i \sim \mathrm{Normal}(\mu_{z_i}, \Sigma_{z_i})$$
#
# The last three lines of the zoo's program say just that. The lines before them are *priors*, which say what
# values are plausible before any flower is seen. The program works with `precisions`, which are the inverses
# of the covariances.

# %%
import inspect

import matplotlib.pyplot as plt
import pandas as pd
import pyro
import torch
from pyro import poutine

import zoo

print(inspect.getsource(zoo.GaussianMixture.program))

# %% [markdown]
# We fit three components by EM, as in [tutorial 1](01_em_by_hand.md). A fitted model's `pyro_model` is the
# program with all of its arguments filled in, so that it is ready for Pyro's tools.

# %%
iris = zoo.datasets.load("iris")
model = zoo.GaussianMixture(3, random_state=0).fit(iris.X)
print(model.summary())

program = model.pyro_model(iris.X)
zoo.plots.plates(program)
plt.show()

# %% [markdown]
# ## Does it make believable flowers?
#
# A good first check of a model is to let it make data. `sample` runs the program forwards from the fitted
# parameters. If you could tell the two panels apart at a glance, the model would be missing something.

# %%
simulated = pd.DataFrame(model.sample(150, random_state=0)[0], columns=iris.X.columns)
figure, panels = plt.subplots(1, 2, figsize=(8, 3.2), sharex=True, sharey=True, layout="constrained")
for (title, flowers), panel in zip({"real": iris.X, "simulated": simulated}.items(), panels, strict=True):
    flowers.plot.scatter("sepal_length", "petal_width", s=10, title=title, ax=panel)
plt.show()

# %% [markdown]
# ## The same fit by Pyro alone
#
# EM looks for the parameters that make the data likeliest, and takes no notice of the priors. So `pyro_model`
# has switched them off, and Pyro will climb the same hill. We start it from the centres that k-means finds,
# with round clouds of equal weight.

# %%
from pyro.infer import SVI, TraceEnum_ELBO
from pyro.infer.autoguide import AutoDelta, init_to_value
from sklearn.cluster import KMeans

start = {
    "weights": torch.full([3], 1 / 3, dtype=torch.float64),
    "means": torch.tensor(KMeans(3, n_init=5, random_state=0).fit(iris.X).cluster_centers_),
    "precisions": 10 * torch.eye(4, dtype=torch.float64).repeat(3, 1, 1),
}
pyro.clear_param_store()
guide = AutoDelta(poutine.block(program, hide=["z"]), init_loc_fn=init_to_value(values=start))
svi = SVI(program, guide, pyro.optim.Adam({"lr": 0.02}), TraceEnum_ELBO(max_plate_nesting=1))
climb = [-svi.step() for _ in range(600)]

plt.plot(climb, label="Pyro")
plt.axhline(model.objective_, color="k", linestyle=":", label="where the kernel ends")
plt.xlabel("step")
plt.ylabel("log-likelihood")
plt.legend()
plt.show()
print(f"Pyro reaches {climb[-1]:.1f}, and the kernel reaches {model.objective_:.1f}.")

# %% [markdown]
# Pyro needs hundreds of steps to arrive where the kernel does in a blink. The speed matters now, because
# choosing a model takes many fits.
#
# ## What shape is a cloud?
#
# A covariance can be split into a volume $\lambda$, a shape $A$ and a set of axes $D$:
#
# $$\Sigma_k = \lambda_k D_k A_k D_k^T$$
#
# A *family* of covariances has three letters, for the volume, the shape and the axes. Each says whether that
# part is **E**qual for all the clouds, **V**aries among them, or is the **I**dentity, which means round or
# unrotated. A family with fewer V's has fewer numbers to estimate.

# %%
figure, panels = plt.subplots(1, 3, figsize=(11, 3.4), sharex=True, sharey=True, layout="constrained")
for family, panel in zip(["EII", "EEE", "VVV"], panels, strict=True):
    fit = zoo.GaussianMixture(3, covariance_type=family, random_state=0).fit(iris.X)
    zoo.plots.clusters(fit, iris.X, ("sepal_length", "petal_width"), panel)
    panel.set_title(f"{family}: {fit.n_parameters_} parameters")
plt.show()

# %% [markdown]
# ## Paying for parameters
#
# More clouds always fit better, so the likelihood $L$ cannot choose their number. The *Bayesian information
# criterion*, or BIC, charges for each of the $p$ parameters, and charges more as the number of rows $n$
# grows. A smaller BIC is better:
#
# $$\mathrm{BIC} = -2 \log L + p \log n$$
#
# `zoo.select` fits each family with each number of components, and ranks the fits.

# %%
found = zoo.select(zoo.GaussianMixture(), iris.X)
print(found)
zoo.plots.selection(found)
plt.show()

# %% [markdown]
# Two groups and three are almost level, and a gap of less than about 2 in the BIC is no real difference. The
# labels show why. There are three species, but two of them touch, and together they make one passable cloud.

# %%
print(zoo.confusion(iris.y, found.best_.labels_))

# %% [markdown]
# ## Exercises
#
# 1. Allow only round clouds of one size, with `covariance_type=["EII"]`, which is much like k-means. How many
#    groups does the BIC find now?
# 2. The criterion `"icl"` is the BIC with a further charge for rows whose group is in doubt. Does it separate
#    two groups from three in the family `VEV`?
# 3. Simulate 1,000 flowers from `model`, which has three components. Does the BIC find all three?
#
# ## Solutions
#
# 1\. It finds far too many, because it takes a string of balls to cover one long cloud. A count of groups
# means little if the family is wrong.

# %%
print(zoo.select(zoo.GaussianMixture(), iris.X, covariance_type=["EII"]).best_.n_components)

# %% [markdown]
# 2\. Yes, it prefers two. A third group overlaps one of the others, and pays for that.

# %%
print(zoo.select(zoo.GaussianMixture(), iris.X, "icl", covariance_type=["VEV"], n_components=[2, 3]))

# %% [markdown]
# 3\. Yes, and clearly. The gain from a real component grows in step with the number of rows, while its charge
# grows only with the logarithm. The doubt about the real irises came from having so few.

# %%
many, _ = model.sample(1000, random_state=0)
print(zoo.select(zoo.GaussianMixture(), many, covariance_type=["VVV"], n_components=[2, 3, 4]))
