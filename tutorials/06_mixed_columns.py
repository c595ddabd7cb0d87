# %% [markdown]
# # 6. Mixed columns and missing cells
#
# The Palmer penguins were measured by Kristen Gorman in Antarctica, and they come with the package. Each has
# three lengths, a mass, an island and a sex, and some of the cells are blank. **What kinds of penguin are
# there, and what was probably in the blanks?**

# %%
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyro
import torch
from pyro import poutine

import zoo

penguins = zoo.datasets.load("penguins")
X = penguins.X.drop(columns="year")
print(X.head(4).to_string())

# %% [markdown]
# ## The model
#
# In an ordinary mixture a whole row comes from one component. In *mixed-membership naive Bayes*, or MMNB, a
# row has shares $m_i$ of all the components, and each of its cells picks a component afresh. It is the LDA of
# [tutorial 4](04_topics.md), with cells in place of words. Each column $j$ has a *family* of distributions
# $p_j$ that suits it, such as the normal for a length and the categorical for an island:
#
# $$m_i \sim \mathrm{Dirichlet}(\alpha), \qquad z_{ij} \sim \mathrm{Categorical}(m_i), \qquad
# x_{ij} \sim p_j(\theta_{z_{ij} j})$$
#
# The program is handed a list of the cells that were observed, with the row and the column of each. So a
# blank needs no filling in. It is just not on the list.

# %%
print(inspect.getsource(zoo.MMNB.program))

# %% [markdown]
# We fit three components by the zoo's kernel, which chooses each column's family from its values. In the
# diagram each family has a plate of cells, and the `scores` tie them together. The family `categorical3` is
# the island, which has three levels, and `categorical2` is the sex. The summary's *lower bound* is what the
# kernel climbs. It lies a little under the log-likelihood, which is too costly to work out for this model.

# %%
model = zoo.MMNB(3, n_init=3, random_state=0).fit(X)
print(model.summary())

zoo.plots.plates(model.pyro_model(X))
plt.show()

# %% [markdown]
# The model never saw the species. This table shows how much of each species it puts in each component. The
# Gentoos have a component to themselves. The other two species are alike in size, and share two components
# that have as much to do with sex as with species.

# %%
print(pd.DataFrame(model.predict_proba(X)).groupby(penguins.y).mean().round(2))

# %% [markdown]
# ## Simulated penguins
#
# `sample` runs the program forwards, and gives a table with the same columns. The simulated birds fall in
# about the right places. But within a component the model draws each cell independently, so its clouds cannot
# tilt as the real ones do. That is the "naive" in its name.

# %%
simulated, _ = model.sample(len(X), random_state=0)
figure, panels = plt.subplots(1, 2, figsize=(8, 3.2), sharex=True, sharey=True, layout="constrained")
for (title, birds), panel in zip({"real": X, "simulated": simulated}.items(), panels, strict=True):
    birds.plot.scatter("flipper_length_mm", "bill_depth_mm", s=8, title=title, ax=panel)
plt.show()

# %% [markdown]
# ## The same model by Pyro alone
#
# To check the kernel against Pyro we use two components, where there is one clear answer for both to find. We
# also fix `alpha`, which the kernel would otherwise learn. Pyro sums over the component of every cell, so
# those sites are hidden from the guide.

# %%
from pyro.infer import SVI, TraceEnum_ELBO
from pyro.infer.autoguide import AutoNormal, init_to_value

kernel = zoo.MMNB(2, alpha=0.5, learn_priors=False, random_state=0).fit(X)
program = kernel.pyro_model(X)
continuous = poutine.block(program, hide_fn=lambda site: site["name"].endswith("_component"))

start = {  # the components begin alike, and only the guide's noise sets them apart
    "gaussian": torch.tensor([0.0, 1.0]).expand(2, 4, 2),  # a mean and a precision, in standard units
    "categorical2": torch.full([2, 1, 2], 1 / 2),
    "categorical3": torch.full([2, 1, 3], 1 / 3),
    "scores": torch.full([len(X), 2], 1 / 2),
}
pyro.set_rng_seed(0)
pyro.clear_param_store()
guide = AutoNormal(continuous, init_loc_fn=init_to_value(values={k: v.double() for k, v in start.items()}))
svi = SVI(
    program, guide, pyro.optim.ClippedAdam({"lr": 0.1, "lrd": 0.995}), TraceEnum_ELBO(max_plate_nesting=1)
)
for _ in range(400):
    svi.step()


def by_species(scores):
    """Each species' mean share in whichever component the Gentoos favour."""
    table = pd.DataFrame(scores).groupby(penguins.y).mean()
    return table[table.loc["Gentoo"].idxmax()]


found = {"Pyro": guide.median()["scores"].numpy(), "kernel": kernel.predict_proba(X)}
print(pd.DataFrame({name: by_species(scores) for name, scores in found.items()}).round(2))

# %% [markdown]
# Both set the Gentoos apart from the rest, though their shares differ a little, because they approximate the
# posterior in different ways.
#
# ## Filling in the blanks
#
# To judge a guess we need to know the answer, so we blank a fifth of the cells ourselves. `impute` works out
# a row's shares from the cells that it still has, and gives each blank its expected value and a standard
# deviation.

# %%
holed = X.mask(np.random.default_rng(0).random(X.shape) < 0.2)
imputer = zoo.MMNB(6, random_state=0).fit(holed)
filled, spread = imputer.impute(holed, return_uncertainty=True)
asked = holed["body_mass_g"].isna() & X["body_mass_g"].notna()
truth, guess, error = (table.loc[asked, "body_mass_g"] for table in (X, filled, spread))

plt.errorbar(truth, guess, error, fmt="o", markersize=3, elinewidth=0.5)
plt.axline((4000, 4000), slope=1, color="k", linewidth=0.5)
plt.xlabel("true mass, g")
plt.ylabel("imputed mass, with one standard deviation")
plt.show()
print(
    f"The typical error is {(truth - guess).std():.0f} g. With the column's mean it is {truth.std():.0f} g."
)

# %% [markdown]
# ## Exercises
#
# 1. What shares does the model give to a penguin of which nothing at all is known?
# 2. Are the error bars honest? About two thirds of the true masses should lie within one standard deviation
#    of the guess, and about 95% within two.
# 3. Is mixed membership needed here? Use `zoo.compare` to set MMNB beside `NaiveBayesMixture`, in which a
#    whole row has one component.
#
# ## Solutions
#
# 1\. With no cells there is no evidence, so it gives the mean of the prior, which is `alpha_` divided by its
# sum.

# %%
unknown = X[:1].mask(X[:1].notna())
print(model.predict_proba(unknown).round(3), (model.alpha_ / model.alpha_.sum()).round(3))

# %% [markdown]
# 2\. They are roughly honest. With only some dozens of blanks, each share could be off by several points
# through chance alone.

# %%
for width in (1, 2):
    print(f"Within {width}: {((truth - guess).abs() < width * error).mean():.0%} of {len(truth)}")

# %% [markdown]
# 3\. No. Both models are asked to predict half of a new row from its other half, and a larger `held_out` is
# better. A penguin is of one species and one sex, and not a blend, so the simpler model wins. The `gap` is
# how far a model lies behind the best, and it is several times its standard error, `gap_error`.

# %%
rivals = [zoo.MMNB(6, random_state=0), zoo.NaiveBayesMixture(6, random_state=0)]
print(zoo.compare(rivals, X, cv=3).table[["model", "held_out", "gap", "gap_error"]].round(3))
