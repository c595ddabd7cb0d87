# %% [markdown]
# # 5. Voting blocs in the Senate
#
# In 2003 the United States Senate held 459 roll calls, in each of which a senator could vote Yea or Nay.
# **Are there just two parties, or are there blocs within them?** Wray Buntine and Aleks Jakulin asked this
# question, and answered it with a topic model.
#
# The votes come with the package. A vote on which nearly everyone agrees says little about blocs, so we keep
# those that have at least five senators on each side.

# %%
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyro
from pyro import poutine

import zoo

senate = zoo.datasets.load("senate2003")
votes, party = senate.X.drop(columns="Outcome").T.add_prefix("call "), senate.extra["party"]
votes = votes.loc[:, ((votes == "Yea").sum() >= 5) & ((votes == "Nay").sum() >= 5)]
print(votes.iloc[:4, :6])
print(votes.shape[1], "roll calls are left.")

# %% [markdown]
# ## The model
#
# A bloc has a line on every roll call $j$, which is its probability $\theta_{kj}$ of a Yea. A senator belongs
# to the blocs in some shares $m_i$, and follows one of them for each vote:
#
# $$m_i \sim \mathrm{Dirichlet}(\alpha), \qquad z_{ij} \sim \mathrm{Categorical}(m_i), \qquad
# x_{ij} \sim \mathrm{Bernoulli}(\theta_{z_{ij} j})$$
#
# This is the LDA of [tutorial 4](04_topics.md) under other names. A senator is a document, a bloc is a topic,
# and a vote is a word such as "call 7=Yea". An absence is simply a word that was never written.

# %%
print(inspect.getsource(zoo.LDA.program))

# %% [markdown]
# There is one difference. A senator does not choose which roll call to vote in, but only between its two
# words. So the words come in *groups*, and a bloc's loadings sum to one within each group. The zoo makes a
# group of each column of a table like ours, and `pyro_model` splits the site `loadings` to match. Here is the
# diagram for three roll calls.

# %%
priors = {"alpha": 0.1, "gamma": 0.5, "random_state": 0}
three = votes.iloc[:, :3]
zoo.plots.plates(zoo.LDA(2, **priors).fit(three).pyro_model(three))
plt.show()

# %% [markdown]
# The site `orderings` is only a constant, which counts the orders that a document's words could come in.
#
# ## Two blocs, by Pyro and by the kernel
#
# Plain Pyro would be slow with a site for each of hundreds of roll calls, so we first try a dozen from across
# the year. Pyro takes the program from the fitted model, but nothing of its answer: the guide starts afresh.

# %%
from pyro.infer import SVI, TraceEnum_ELBO
from pyro.infer.autoguide import AutoNormal

dozen = votes.iloc[:, :: votes.shape[1] // 12].iloc[:, :12]
kernel = zoo.LDA(2, method="variational", alpha=0.5, gamma=0.5, random_state=0).fit(dozen)
program = kernel.pyro_model(dozen)

pyro.set_rng_seed(0)
pyro.clear_param_store()
guide = AutoNormal(poutine.block(program, hide=["component"]))
svi = SVI(
    program, guide, pyro.optim.ClippedAdam({"lr": 0.2, "lrd": 0.985}), TraceEnum_ELBO(max_plate_nesting=1)
)
for _ in range(200):
    svi.step()


def republican_share(scores):
    """Each senator's share in whichever bloc the Republicans favour."""
    return scores[:, scores[party == "R"].mean(axis=0).argmax()]


by_kernel, by_pyro = map(republican_share, (kernel.predict_proba(dozen), guide.median()["scores"].numpy()))
for name, colour in {"D": "tab:blue", "R": "tab:red", "I": "tab:green"}.items():
    plt.scatter(by_kernel[party == name], by_pyro[party == name], s=14, color=colour, label=name)
plt.axline((0, 0), slope=1, color="k", linewidth=0.5)
plt.xlabel("share in the Republican bloc, by the kernel")
plt.ylabel("the same, by Pyro")
plt.legend()
plt.show()

# %% [markdown]
# Neither fit was told the parties, and both find them. The points do not lie exactly on the line, because the
# two methods approximate the posterior in different ways.
#
# ## Five blocs, from all the votes
#
# A kernel can take the whole year. This one is a *collapsed Gibbs sampler*, which draws the bloc behind each
# vote in turn, given all the others. A run can get stuck with a bloc nearly empty, so we keep the best of
# three. We name each bloc after the senator who belongs to it most.

# %%
model = zoo.LDA(5, method="collapsed-gibbs", n_init=3, **priors).fit(votes)
memberships = pd.DataFrame(model.predict_proba(votes), votes.index)
print(memberships.set_axis(memberships.idxmax(), axis=1).groupby(party).mean().T.round(2))
for bloc in memberships:
    print(f"{bloc}:", ", ".join(memberships[bloc].nlargest(4).index))

# %%
figure, panels = plt.subplots(2, 1, figsize=(8, 5), layout="constrained")
for (name, title), panel in zip({"R": "Republicans", "D": "Democrats"}.items(), panels, strict=True):
    zoo.plots.memberships(model, votes[party == name], panel).set(title=title, xlabel="senators")
plt.show()

# %% [markdown]
# Each thin bar is a senator, and each colour is a bloc. The parties hardly share a bloc, but neither party is
# of one mind.
#
# ## A simulated Senate
#
# Does the model explain how divided the votes were? `sample` runs the program forwards with the fitted lines,
# for senators who are drawn afresh from the prior. We compare the share of Yeas in each roll call.


# %%
def simulated_yeas(fit):
    counts, _ = fit.sample(500, random_state=0)
    totals = pd.Series(np.ravel(counts.sum(axis=0)), fit.encoding_.features)
    yeas, nays = (totals[votes.columns + side].to_numpy() for side in ("=Yea", "=Nay"))
    return yeas / (yeas + nays)


real_yeas = (votes == "Yea").sum() / votes.notna().sum()
plt.scatter(real_yeas, simulated_yeas(model), s=8)
plt.axline((0, 0), slope=1, color="k", linewidth=0.5)
plt.xlabel("share of Yeas in the real Senate")
plt.ylabel("share of Yeas in the simulated one")
plt.show()

# %% [markdown]
# If the model were right, the points would lie close to the line. Instead, many votes that were really close
# come out lopsided. The simulation has found a flaw: our prior makes all five blocs equally large, and the
# real ones are not. Exercise 3 mends that.
#
# ## Exercises
#
# 1. Which senators are the least tied to one bloc? Try `model.membership_entropy`.
# 2. Hide a tenth of the votes, and predict them with 1, 2, 5 and 10 blocs. Is five special? A senator's
#    probability of each word is `predict_proba(votes) @ components_`, and `encoding_.features` names the
#    words. `votes.mask` hides cells.
# 3. With `learn_priors=True` each bloc gets an `alpha` of its own, and so a size of its own. Does the
#    simulated Senate come closer to the real one?
#
# ## Solutions
#
# 1\. They are the ones whose memberships have the highest entropy, which measures how evenly the shares are
# spread.

# %%
print(pd.Series(model.membership_entropy(votes), votes.index).nlargest(5).round(2))

# %% [markdown]
# 2\. No. The second bloc gains by far the most. After that the gains are small, and they have no sharp end.

# %%
hidden = np.random.default_rng(0).random(votes.shape) < 0.1
shown = votes.mask(hidden)
for n_blocs in (1, 2, 5, 10):
    fit = zoo.LDA(n_blocs, method="collapsed-gibbs", max_iter=200, **priors).fit(shown)
    chances = pd.DataFrame(fit.predict_proba(shown) @ fit.components_, votes.index, fit.encoding_.features)
    says_yea = chances[votes.columns + "=Yea"].to_numpy() > 0.5
    right = says_yea == (votes == "Yea").to_numpy()
    print(f"With {n_blocs}: {right[hidden & votes.notna().to_numpy()].mean():.1%} right")

# %% [markdown]
# 3\. Yes. The small blocs now get small values of `alpha`, and the typical error in the share of Yeas falls.

# %%
learnt = zoo.LDA(5, method="collapsed-gibbs", learn_priors=True, n_init=3, **priors).fit(votes)
for name, fit in {"equal sizes": model, "learnt sizes": learnt}.items():
    error = (simulated_yeas(fit) - real_yeas).abs().mean()
    print(f"With {name}, alpha is {fit.alpha_.round(3)} and the error is {error:.3f}.")
