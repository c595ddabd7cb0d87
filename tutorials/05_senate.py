# %% [markdown]
# # 5. Voting blocs in the Senate
#
# In 2003 the United States Senate held 459 roll calls. **Are there just two parties, or blocs within them?**
# The question is Buntine and Jakulin's, and it needs [the data set](../data.md#named-data-sets) `senate2003`.
#
# ## The model
#
# A bloc has a line on every roll call: a probability of Yea. A senator belongs to the blocs in some
# proportions, and for each vote follows one of them. This is LDA in which the "words" come in groups, a Yea
# and a Nay for each roll call $j$:
#
# $$m_i \sim \mathrm{Dirichlet}(\alpha), \qquad z_{ij} \sim \mathrm{Categorical}(m_i), \qquad
# x_{ij} \sim \mathrm{Bernoulli}(\theta_{z_{ij} j})$$

# %%
import matplotlib.pyplot as plt
import pandas as pd
import pyro
import pyro.distributions as dist
import torch

import zoo


def program(lines, n_senators, alpha=0.1):
    n_blocs, n_votes = lines.shape
    with pyro.plate("senators", n_senators, dim=-2):
        memberships = pyro.sample("memberships", dist.Dirichlet(torch.full([n_blocs], alpha)))
        with pyro.plate("roll calls", n_votes, dim=-1) as roll_call:
            bloc = pyro.sample("bloc", dist.Categorical(memberships))
            return pyro.sample("yea", dist.Bernoulli(lines[bloc, roll_call]))


senate = zoo.datasets.load("senate2003")
votes, party = senate.X.drop(columns="Outcome").T.add_prefix("call "), senate.extra["party"]
print(votes.iloc[:4, :6])

# %% [markdown]
# A column of levels is a group by itself, and an absence is simply missing. We sample the posterior.

# %%
settings = {"method": "collapsed-gibbs", "alpha": 0.1, "gamma": 0.5, "random_state": 0}
model = zoo.LDA(5, **settings).fit(votes)
memberships = pd.DataFrame(model.predict_proba(votes), votes.index)
print(memberships.groupby(party).mean().round(2))
for bloc in memberships:
    print(bloc, ", ".join(memberships[bloc].nlargest(4).index))

# %%
figure, panels = plt.subplots(2, 1, figsize=(8, 5), layout="constrained")
for name, panel in zip(party.value_counts().index[:2], panels, strict=True):
    zoo.plots.memberships(model, votes[party == name], panel).set(title=name, xlabel="senators")
plt.show()

# %% [markdown]
# The parties hardly share a bloc, but neither is of one mind. Does the model explain how divided the votes
# were? Run the program with the fitted lines, and compare the margins.
# The close votes come out too lopsided: this prior makes all five blocs equally large, and they are not.

# %%
pyro.set_rng_seed(0)
lines = pd.DataFrame(model.components_, columns=model.encoding_.features).filter(like="=Yea")
simulated = program(torch.tensor(lines.to_numpy()), 100).mean(0)
real = (votes == "Yea").sum() / votes.notna().sum()
plt.scatter(real[lines.columns.str.removesuffix("=Yea")], simulated, s=8)
plt.xlabel("share of Yeas")
plt.ylabel("in a simulated Senate")
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. Which senators are the least tied to one bloc?
# 2. Hide a tenth of the votes, and predict them with 1, 2, 5 and 10 blocs. Is five special?
#
# ## Solutions
#
# 1\. Those whose memberships have the highest entropy.

# %%
print(pd.Series(model.membership_entropy(votes), votes.index).nlargest(5).round(2))

# %% [markdown]
# 2\. No. The second bloc gains by far the most, and after that the gains are small and have no sharp end.

# %%
import numpy as np

hidden = np.random.default_rng(0).random(votes.shape) < 0.1
for n_blocs in (1, 2, 5, 10):
    fit = zoo.LDA(n_blocs, max_iter=200, **settings).fit(shown := votes.mask(hidden))
    yea = pd.DataFrame(fit.predict_proba(shown) @ fit.components_, votes.index, fit.encoding_.features)
    yea = yea.filter(like="=Yea").rename(columns=lambda name: name.removesuffix("=Yea"))
    cast = votes.where(hidden)[yea.columns]
    right = (yea > 0.5) == (cast == "Yea")
    print(f"{n_blocs} blocs: {right.to_numpy()[cast.notna()].mean():.1%} right")
