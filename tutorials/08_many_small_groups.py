# %% [markdown]
# # 8. Many small groups
#
# Newswire stories fall into a great many small subjects. **Can we find dozens of groups without comparing
# every story with every other?** We first see why this is hard, on data whose groups we know, and then turn
# to real stories.
#
# ## The model
#
# Suppose that each story has been reduced to a few numbers. Each story is of one subject, and each subject is
# a round cloud of its own size:
#
# $$z_i \sim \mathrm{Categorical}(\pi), \qquad x_i \sim \mathrm{Normal}(\mu_{z_i}, \sigma_{z_i}^2 I)$$
#
# This is the Gaussian mixture of [tutorial 2](02_how_many_groups.md). The estimator `Refractionation` has
# that very program, and differs only in how it searches for the groups.

# %%
import inspect

import matplotlib.pyplot as plt
import pandas as pd
import pyro
import torch
from pyro import poutine

import zoo

program = zoo.Refractionation.program
print(inspect.getsource(program))

n_groups, n_rows, n_columns = 40, 600, 8
blank, centres = torch.zeros(n_rows, n_columns), torch.zeros(n_groups, n_columns)
priors = centres, 0.1, torch.full([n_groups], 10.0), torch.full([n_groups, 1, n_columns], 10.0)
zoo.plots.plates(program, blank, *priors)
plt.show()

# %% [markdown]
# We fix forty groups of equal weight and equal size, and let the program draw their means and 600 rows. A
# group then has only about fifteen rows.

# %%
known = {"weights": torch.full([n_groups], 1 / n_groups), "precisions": torch.ones(n_groups, 1, n_columns)}
pyro.set_rng_seed(0)
sites = poutine.trace(poutine.condition(poutine.uncondition(program), known)).get_trace(blank, *priors).nodes
simulated, groups = sites["x"]["value"], sites["z"]["value"].numpy()

# %% [markdown]
# ## Why climbing is not enough
#
# We make the task easy for Pyro. It is told the number of groups, their weights and their precisions, and has
# only to find the means. It starts them at forty of the rows.
#
# We judge a result by the *Fowlkes-Mallows index*, which looks at whether pairs of rows are rightly put
# together. It is 1 when the clusters are exactly the true groups.

# %%
from pyro.infer import SVI, TraceEnum_ELBO, config_enumerate
from pyro.infer.autoguide import AutoDelta, init_to_value

easy = poutine.condition(program, known)
pyro.clear_param_store()
start = init_to_value(values={"means": simulated[:n_groups].clone()})
guide = AutoDelta(poutine.block(easy, hide=["z"]), init_loc_fn=start)
svi = SVI(config_enumerate(easy), guide, pyro.optim.Adam({"lr": 0.1}), TraceEnum_ELBO(max_plate_nesting=1))
for _ in range(300):
    svi.step(simulated, *priors)

nearest = torch.cdist(simulated, guide.median()["means"]).argmin(dim=1).numpy()
print(f"Pyro: {zoo.fowlkes_mallows(groups, nearest):.2f}")

# %% [markdown]
# Even so, it falls short. Some groups got two means at the start and others got none, and no small step can
# carry a spare mean across to where it is needed. With many groups, almost every start has such faults.
#
# ## Merging
#
# *Merging* needs no start. It begins with every row alone, and always joins the two clusters $A$ and $B$ that
# lose the least likelihood by it:
#
# $$\Delta(A, B) = \log L(A) + \log L(B) - \log L(A \cup B)$$
#
# But it looks at all the pairs, so ten times the rows cost a hundred times as much. *Fractionation* saves
# time by merging within random fractions of the data, and then merging what is left of them. Its weakness is
# that a small group is scattered over the fractions, and gets joined to strangers. *Refractionation*, by
# Tantrum, Murua and Stuetzle, uses the result to deal out better fractions, and goes again. The zoo's version
# ends by splitting every cluster, running EM and merging back, for as long as that helps; `refine=False`
# leaves this out.

# %%
settings = {"covariance_type": "spherical", "fraction_size": 200, "reduction": 0.3, "random_state": 0}
kernel = zoo.Refractionation(n_groups, **settings).fit(simulated)
print(f"Refractionation: {zoo.fowlkes_mallows(groups, kernel.labels_):.2f}")

# %% [markdown]
# It was told less than Pyro was, and it finds the groups almost exactly. The model is the same, so the whole
# difference lies in the search.
#
# ## Real stories
#
# The next cell downloads the data set `reuters` the first time that it runs, so from here on you need a
# network. [Data](../data.md#downloads) says where it is kept. Reuters' editors gave topics to these stories.
# We take those that have just one, and keep at most 40 from each topic that has at least 15. *Latent semantic
# indexing* then reduces each story's words to 20 numbers.

# %% tags=["download"]
reuters = zoo.datasets.load("reuters")
listed = reuters.extra["topics"]
topic = listed[listed.str.len() == 1].str[0]
topic = topic[topic.map(topic.value_counts()) >= 15].groupby(topic).head(40)
X = zoo.lsi_pipeline(20).fit_transform(reuters.X[topic.index])
print(f"There are {len(X)} stories on {topic.nunique()} topics.")

model = zoo.Refractionation(topic.nunique(), **settings).fit(X)
passes = model.passes(topic)
print(
    passes[["fractions", "fractions of a group, median", "groups in a fraction, median", "FM1"]]
    .round(2)
    .to_string()
)

# %% [markdown]
# The table has a row for each pass, and `FM1` is the Fowlkes-Mallows index against the topics. After the
# first pass a fraction holds far fewer topics, so a story is more likely to meet its own kind. In the figure
# each row is a topic, and a bright cell is a fraction that holds much of it.

# %%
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
# 1. Leave out the number of groups, so that `Refractionation` must choose it. How many does it find in
#    `simulated`?
# 2. There are few enough stories to merge them all in one tree, with `zoo.HierarchicalGaussianClustering`.
#    How much did the fractions lose?
# 3. The index is much lower for the real stories than for our simulation. Is that the fault of the search or
#    of the model? Simulate stories from `model`, and cluster those.
#
# ## Solutions
#
# 1\. It finds the forty that we planted, or very nearly.

# %%
print(zoo.Refractionation(**settings).fit(simulated).n_components_)

# %% [markdown]
# 2\. They lost little or nothing.

# %%
tree = zoo.HierarchicalGaussianClustering(topic.nunique(), covariance_type="spherical").fit(X)
for name, fit in {"one tree": tree, "fractions": model}.items():
    print(f"{name}: {zoo.fowlkes_mallows(topic, fit.labels_):.2f}")

# %% [markdown]
# 3\. It is the model's fault. The search does far better on stories that the program wrote, and real topics
# are not round clouds.

# %%
rows, subjects = model.sample(len(X), random_state=0)
again = zoo.Refractionation(topic.nunique(), **settings).fit(rows)
print(f"{zoo.fowlkes_mallows(subjects, again.labels_):.2f}")
