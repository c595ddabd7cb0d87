# %% [markdown]
# # 8. Many small groups
#
# Newswire stories fall into a great many small subjects. **Can we find dozens of groups without comparing
# every story with every other?** This needs [the data set](../data.md#named-data-sets) `reuters`.
#
# We take Reuters' stories that have one topic, at most 40 from each topic that has 15, and reduce them to 20
# numbers each by latent semantic indexing.

# %%
import matplotlib.pyplot as plt
import pyro
import pyro.distributions as dist
import torch

import zoo

reuters = zoo.datasets.load("reuters")
listed = reuters.extra["topics"]
topic = listed[listed.str.len() == 1].str[0]
topic = topic[topic.map(topic.value_counts()) >= 15].groupby(topic).head(40)
X = zoo.lsi_pipeline(20).fit_transform(reuters.X[topic.index])
print(X.shape, topic.nunique(), "topics")

# %% [markdown]
# ## The model, and why EM is not enough
#
# Each story is of one subject, and each subject is a round cloud of its own size. It is a Gaussian mixture:
#
# $$z_i \sim \mathrm{Categorical}(\pi), \qquad x_i \sim \mathrm{Normal}(\mu_{z_i}, \sigma_{z_i}^2 I)$$


# %%
def program(weights, means, scales, n_stories):
    with pyro.plate("stories", n_stories):
        z = pyro.sample("z", dist.Categorical(weights))
        return pyro.sample("x", dist.Normal(means[z], scales[z, None]).to_event(1)), z


# %% [markdown]
# With many groups, EM needs their number and a good start. *Merging* needs neither. It begins with every
# story alone, and always joins the two clusters $A$ and $B$ that lose the least likelihood:
#
# $$\Delta(A, B) = \log L(A) + \log L(B) - \log L(A \cup B)$$
#
# But it looks at all the pairs, so ten times the stories cost a hundred times as much. *Fractionation* merges
# within random fractions of the data, and then merges what is left of them. Its weakness is that a small
# group is scattered over the fractions, and gets joined to strangers. *Refractionation* (Tantrum, Murua and
# Stuetzle) uses the result to deal out better fractions, and goes again. Our version ends by splitting every
# cluster, running EM and merging back, for as long as that helps; `refine=False` leaves this out.

# %%
settings = {"covariance_type": "spherical", "fraction_size": 200, "reduction": 0.3, "random_state": 0}
model = zoo.Refractionation(topic.nunique(), **settings).fit(X)
passes = model.passes(topic)
print(passes[["fractions", "fractions of a group, median", "groups in a fraction, median", "FM1"]].round(2))

# %% [markdown]
# After the first pass a fraction holds far fewer topics. FM1, the Fowlkes-Mallows index, is 1 where the
# clusters are the topics. Below, each row is a topic, and a bright cell is a fraction that holds much of it.

# %%
import pandas as pd

figure, panels = plt.subplots(1, 2, figsize=(8, 6.5), sharey=True, layout="constrained")
tables = [pd.crosstab(topic.to_numpy(), model.pass_fractions_[at], normalize="index") for at in (0, -1)]
order = tables[1].idxmax(axis=1).sort_values().index
for table, panel, title in zip(tables, panels, ["first pass", "last pass"], strict=True):
    panel.imshow(table.loc[order], vmin=0, vmax=1, aspect="auto")
    panel.set(title=title, xlabel="fraction", yticks=range(len(order)), yticklabels=order)
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. There are few enough stories for one whole tree. How much did the fractions lose?
# 2. Topics are not really round clouds. How well does the method do on data from the program itself, with the
#    number of groups left for it to choose?
#
# ## Solutions
#
# 1\. Little or nothing.

# %%
tree = zoo.HierarchicalGaussianClustering(topic.nunique(), covariance_type="spherical").fit(X)
print(
    {
        name: round(zoo.fowlkes_mallows(topic, fit.labels_), 2)
        for name, fit in {"tree": tree, "fractions": model}.items()
    }
)

# %% [markdown]
# 2\. Far better, so on the real stories the model is the limit, and not the search.

# %%
pyro.set_rng_seed(0)
rows, groups = program(*map(torch.tensor, (model.weights_, model.means_, model.covariances_**0.5)), len(X))
again = zoo.Refractionation(**settings).fit(rows)
print(again.n_components_, "groups, FM1", round(zoo.fowlkes_mallows(groups.numpy(), again.labels_), 2))
