# %% [markdown]
# # 2. How many groups?
#
# Edgar Anderson measured 150 irises. Suppose that he had lost the labels. **How many kinds of flower would
# the measurements alone reveal?**
#
# ## The model
#
# Each flower is of one kind, and each kind is a cloud with a centre and a shape: a *Gaussian mixture*.
#
# $$z_i \sim \mathrm{Categorical}(\pi), \qquad x_i \sim \mathrm{Normal}(\mu_{z_i}, \Sigma_{z_i})$$

# %%
import matplotlib.pyplot as plt
import pyro
import pyro.distributions as dist
import torch

import zoo


def program(weights, means, covariances, x):
    with pyro.plate("flowers", len(x)):
        z = pyro.sample("z", dist.Categorical(weights), infer={"enumerate": "parallel"})
        pyro.sample("x", dist.MultivariateNormal(means[z], covariances[z]), obs=x)


iris = zoo.datasets.load("iris")
model = zoo.GaussianMixture(3, random_state=0).fit(iris.X)
given = map(torch.tensor, (model.weights_, model.means_, model.covariances_, iris.X.to_numpy()))
print(model.summary())
print("By Pyro:", -pyro.infer.TraceEnum_ELBO(max_plate_nesting=1).loss(program, lambda *_: None, *given))

# %% [markdown]
# ## What shape is a cloud?
#
# A covariance has a volume $\lambda$, a shape $A$ and a set of axes $D$:
#
# $$\Sigma_k = \lambda_k D_k A_k D_k^T$$
#
# A family's three letters say whether each is **E**qual for all the clouds, **V**aries, or is the
# **I**dentity. Fewer V's mean fewer numbers to estimate.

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
# More clouds always fit better, so the likelihood $L$ cannot choose. The BIC charges for each of the $p$
# parameters, more dearly as the number of rows $n$ grows. Smaller is better:
#
# $$\mathrm{BIC} = -2 \log L + p \log n$$

# %%
found = zoo.select(zoo.GaussianMixture(), iris.X)
print(found)
zoo.plots.selection(found)
plt.show()

# %% [markdown]
# Two groups win, and three are less than a point behind, which is no real difference. The species show why:
# two of them touch, and together make one passable cloud.

# %%
print(zoo.confusion(iris.y, found.best_.labels_))

# %% [markdown]
# ## Exercises
#
# 1. Allow only round clouds of one size (`EII`, much like k-means). How many groups does the BIC find now?
# 2. The ICL also charges for rows whose group is in doubt. Does it separate two groups from three?
#
# ## Solutions
#
# 1\. Far too many: it takes a string of balls to cover one long cloud. A count means little if the family is
# wrong.

# %%
print(zoo.select(zoo.GaussianMixture(), iris.X, covariance_type=["EII"]).best_.n_components)

# %% [markdown]
# 2\. Yes. The third group overlaps the second, and pays for it.

# %%
print(zoo.select(zoo.GaussianMixture(), iris.X, "icl", covariance_type=["VEV"], n_components=[2, 3]))
