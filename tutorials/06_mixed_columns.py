# %% [markdown]
# # 6. Mixed columns and missing cells
#
# The Palmer penguins have lengths, a mass, an island and a sex, and some cells are blank. **What kinds of
# penguin are there, and what was probably in the blanks?** This needs
# [the data set](../data.md#named-data-sets) `penguins`.
#
# ## The model
#
# In an ordinary mixture a whole row comes from one component. In *mixed-membership naive Bayes* (MMNB) a row
# has memberships, and each of its cells picks a component afresh. Each column $j$ has a family $p_j$ of its
# own, such as a normal for a length and a categorical for an island:
#
# $$m_i \sim \mathrm{Dirichlet}(\alpha), \qquad z_{ij} \sim \mathrm{Categorical}(m_i), \qquad
# x_{ij} \sim p_j(\theta_{z_{ij} j})$$
#
# A blank needs no filling in: the program just has no line for it.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import torch

import zoo


def one_row(alpha, families, cells):
    """`families` maps a column to its distribution in a component, and `cells` holds those that were seen."""
    memberships = pyro.sample("memberships", dist.Dirichlet(alpha))
    for column, value in cells.items():
        z = pyro.sample(f"z of {column}", dist.Categorical(memberships))
        pyro.sample(column, families[column](z), obs=value)


families = {"mass": lambda z: dist.Normal(3700.0 + 1400 * z, 450.0), "male": lambda z: dist.Bernoulli(0.5)}
print(
    pyro.poutine.trace(one_row)
    .get_trace(torch.ones(2), families, {"mass": torch.tensor(5e3)})
    .stochastic_nodes
)

penguins = zoo.datasets.load("penguins")
X = penguins.X.drop(columns="year")
print(X.isna().sum())

# %%
model = zoo.MMNB(3, n_init=3, random_state=0).fit(X)
print(model.summary())
zoo.plots.profiles(model, X)
plt.show()

# %% [markdown]
# The model never saw the species. Here is how much of each species it puts in each component:

# %%
print(pd.DataFrame(model.predict_proba(X)).groupby(penguins.y).mean().round(2))

# %% [markdown]
# ## Filling in the blanks
#
# To judge a guess we need the answer, so we blank a fifth of the cells ourselves. `impute` gives each its
# predictive mean and standard deviation.

# %%
holed = X.mask(np.random.default_rng(0).random(X.shape) < 0.2)
filled, spread = zoo.MMNB(6, random_state=0).fit(holed).impute(holed, return_uncertainty=True)
asked = holed["body_mass_g"].isna() & X["body_mass_g"].notna()
truth, guess, error = (table.loc[asked, "body_mass_g"] for table in (X, filled, spread))

plt.errorbar(truth, guess, error, fmt="o", markersize=3, elinewidth=0.5)
plt.axline((4000, 4000), slope=1, color="k", linewidth=0.5)
plt.xlabel("true mass, g")
plt.ylabel("imputed, with one standard deviation")
plt.show()
print(f"Typical error {(truth - guess).std():.0f} g, where the column's mean gives {truth.std():.0f} g")

# %% [markdown]
# ## Exercises
#
# 1. What does the model say of a penguin of which nothing is known?
# 2. Is mixed membership needed here? Compare with `NaiveBayesMixture`, in which a row has one component.
#
# ## Solutions
#
# 1\. It gives the prior's mean, which is `alpha_` in proportion.

# %%
print(model.predict_proba(X[:1].mask(X[:1].notna())).round(3), (model.alpha_ / model.alpha_.sum()).round(3))

# %% [markdown]
# 2\. Both predict half of a held-out row from its other half. A penguin is of one species and one sex, so the
# simpler model does better.

# %%
rivals = [zoo.MMNB(6, random_state=0), zoo.NaiveBayesMixture(6, random_state=0)]
print(zoo.compare(rivals, X, cv=3).table[["model", "held_out", "gap", "gap_error"]])
