# %% [markdown]
# # 1. EM by hand
#
# Here are eleven very short documents, from section 16.5 of Manning, Raghavan and Schütze's *Introduction to
# Information Retrieval*. Some are about chocolate and some are about sugar. **Can we sort them into two
# groups without being told what the words mean?**
#
# You will read a model as a Pyro program, and fit it in three ways: by hand, by the zoo, and by Pyro alone.
# We begin with a table that has a row for each document, and a 1 for each word that it contains.

# %%
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyro
import torch
from pyro import poutine

import zoo

documents = [
    "hot chocolate cocoa beans",
    "cocoa ghana africa",
    "beans harvest ghana",
    "cocoa butter",
    "butter truffles",
    "sweet chocolate",
    "sweet sugar",
    "sugar cane brazil",
    "sweet sugar beet",
    "sweet cake icing",
    "cake black forest",
]
words = sorted(set(" ".join(documents).split()))
X = np.array([[word in document.split() for word in words] for document in documents], dtype=float)
print(X.shape)

# %% [markdown]
# ## The model is a program
#
# Imagine that each document was written by chance. The writer first picks one of two groups, with
# probabilities $\pi$. Then the writer goes through the vocabulary, and tosses a coin for each word to decide
# whether it appears. Each group has its own coins, and $q_{kj}$ is the chance that group $k$ uses word $j$.
# This story is called a *Bernoulli mixture*:
#
# $$z_i \sim \mathrm{Categorical}(\pi), \qquad x_{ij} \sim \mathrm{Bernoulli}(q_{z_i j})$$
#
# Every model in the zoo is such a story, written as a Python function with the library Pyro. This is the very
# function that the zoo uses. It calls $\pi$ the `weights`, and the coins the `means`.

# %%
program = zoo.BernoulliMixture.program
print(inspect.getsource(program))

# %% [markdown]
# Each `pyro.sample` is a random choice with a name, and is called a *site*. The one with `obs=` is the data.
# A `plate` repeats the choices inside it independently, here once for each row. `to_event` makes several
# numbers count as one choice, and `Vindex(means)[..., z, :]` picks the coins of group `z`.
#
# The first two sites are *priors*, which say what weights and coins are plausible before any document is
# seen. A `Dirichlet` draws shares that sum to one, and a `Beta` draws one probability. Both are nearly flat
# here, so the documents decide.
#
# A *plate diagram* shows the same story. An arrow means "depends on", the box is the plate, and the shaded
# site is the one that we observe.

# %%
smoothing = 1e-4
zoo.plots.plates(program, torch.tensor(X), 2, smoothing)
plt.show()

# %% [markdown]
# ## Two steps, over and over
#
# To *fit* the model is to find the weights and the coins that best explain the documents. If we knew the
# groups, the coins would be simple averages. If we knew the coins, Bayes' rule would give the probability
# $r_{ik}$ that document $i$ is of group $k$, which is called that group's *responsibility* for it. We know
# neither, so the EM algorithm takes turns.
#
# The M-step averages. It adds a speck $\epsilon$ of imaginary data, which is the program's `smoothing`, so
# that no coin is exactly 0:
#
# $$\pi_k \propto \sum_i r_{ik}, \qquad q_{kj} = \frac{\sum_i r_{ik} x_{ij} + \epsilon}
# {\sum_i r_{ik} + 2\epsilon}$$
#
# The E-step weighs the evidence for each group:
#
# $$r_{ik} \propto \pi_k \prod_j q_{kj}^{x_{ij}} (1 - q_{kj})^{1 - x_{ij}}$$


# %%
def m_step(responsibilities):
    sizes = responsibilities.sum(axis=0)
    return sizes / sizes.sum(), (responsibilities.T @ X + smoothing) / (sizes[:, None] + 2 * smoothing)


def e_step(weights, coins):
    joint = weights * np.exp(X @ np.log(coins).T + (1 - X) @ np.log(1 - coins).T)
    return joint / joint.sum(axis=1, keepdims=True), np.log(joint.sum(axis=1)).sum()


start = np.zeros((11, 2))
start[5, 0] = start[6, 1] = 1  # "sweet chocolate" seeds one group, and "sweet sugar" the other

responsibilities, path = start, []
for _ in range(25):
    weights, coins = m_step(responsibilities)
    responsibilities, log_likelihood = e_step(weights, coins)
    path.append(responsibilities[:, 0])

plt.figure(layout="constrained")
plt.imshow(np.transpose(path), cmap="BrBG_r", extent=(0.5, 25.5, 10.5, -0.5), aspect="auto")
plt.yticks(range(11), documents)
plt.xlabel("iteration")
plt.colorbar(label="responsibility of the chocolate group")
plt.show()

# %% [markdown]
# Most documents settle within a few iterations. "Sweet chocolate", the very seed of the chocolate group,
# holds out for a long time and then leaves it, because "sweet" has become a word of the other group.
#
# The zoo does the same sums in one line. Its hand-written code for one way of fitting one model is called a
# *kernel*. From the same start, the kernel reaches the same log-likelihood, which is the logarithm of the
# probability that the fitted model gives to the documents.

# %%
model = zoo.BernoulliMixture(2, smoothing=smoothing, init=start, max_iter=25, tol=0).fit(documents)
print(pd.Series({"by hand": log_likelihood, "kernel": model.score_samples(documents).sum()}))

# %% [markdown]
# ## Running the program forwards
#
# A program can also make data. Pyro's *handlers* change what a program does without editing it: `uncondition`
# makes it draw `x` instead of reading it, `condition` fixes the sites that we name, and `trace` records every
# choice. With the weights and coins that we found, the program writes 500 new documents.

# %%
pyro.set_rng_seed(0)
truth = {"weights": torch.tensor(weights), "means": torch.tensor(coins)}
writer = poutine.condition(poutine.uncondition(program), truth)
blank = torch.zeros(500, len(words), dtype=torch.float64)  # only its shape is used
simulated = poutine.trace(writer).get_trace(blank, 2, smoothing).nodes["x"]["value"]
for row in simulated[:5].numpy():
    print(*np.array(words)[row == 1])

# %% [markdown]
# ## Fitting by Pyro alone
#
# We know the coins behind these documents, so we can see whether a fit finds them. Pyro can fit the program
# with no formulas from us. `config_enumerate` tells it to sum over each document's group `z`. The *guide*
# says what kind of answer we want for the other sites, and `AutoDelta` asks for the single best value of
# each. `SVI`, for *stochastic variational inference*, then climbs towards that answer in small steps along
# the gradient. `TraceEnum_ELBO` works out the height, which here is the log-likelihood plus the log prior.

# %%
from pyro.infer import SVI, TraceEnum_ELBO, config_enumerate
from pyro.infer.autoguide import AutoDelta

pyro.clear_param_store()
guide = AutoDelta(poutine.block(program, hide=["z"]))
svi = SVI(config_enumerate(program), guide, pyro.optim.Adam({"lr": 0.1}), TraceEnum_ELBO(max_plate_nesting=1))
for _ in range(300):
    svi.step(simulated, 2, smoothing)

kernel = zoo.BernoulliMixture(2, smoothing=smoothing, n_init=5, random_state=0).fit(simulated)


def named(coins):
    """A fit may number the groups either way round, so we name them by their use of "cocoa"."""
    table = pd.DataFrame(coins, columns=words).sort_values("cocoa", ascending=False)
    return table.set_axis(["chocolate", "sugar"])[["cocoa", "beans", "chocolate", "sweet", "sugar", "cake"]]


found = {"truth": coins, "Pyro": guide.median()["means"].numpy(), "kernel": kernel.means_}
print(pd.concat({name: named(each) for name, each in found.items()}).round(2))
print(f"Pyro took 300 steps, and the kernel took {kernel.n_iter_}.")

# %% [markdown]
# Pyro and the kernel agree with each other, and are as near to the truth as 500 documents allow. That is the
# idea of the whole zoo. The program says what the model is, the kernel fits it quickly, and each is a check
# on the other.
#
# ## Exercises
#
# 1. Start every document at responsibilities of one half, and take an M-step and an E-step. What happens, and
#    why?
# 2. EM climbs to the nearest peak of the likelihood. How many different peaks do twenty random starts find on
#    the eleven documents? Use `init="random"`, `n_init=1` and the same `smoothing`.
# 3. Simulate 50, 500 and 5,000 documents, and fit each set. How does the error in the coins change?
#
# ## Solutions
#
# 1\. Nothing happens. Both groups get the same coins, so no document ever prefers one of them. A start has to
# break the tie.

# %%
print(e_step(*m_step(np.full((11, 2), 0.5)))[0][:3])

# %% [markdown]
# 2\. They find many, even in so small a problem. That is what `n_init` is for: it keeps the best of several
# starts.

# %%
settings = {"smoothing": smoothing, "init": "random", "n_init": 1}
fits = [zoo.BernoulliMixture(2, random_state=seed, **settings).fit(documents) for seed in range(20)]
print(sorted({round(float(fit.score_samples(documents).sum()), 1) for fit in fits}))

# %% [markdown]
# 3\. It shrinks roughly as one over the square root of the number of documents, so a hundred times the data
# gives about a tenth of the error.

# %%
for size in (50, 500, 5000):
    blank = torch.zeros(size, len(words), dtype=torch.float64)
    x = poutine.trace(writer).get_trace(blank, 2, smoothing).nodes["x"]["value"]
    fit = zoo.BernoulliMixture(2, smoothing=smoothing, n_init=5, random_state=0).fit(x)
    print(f"{size} documents: {(named(fit.means_) - named(coins)).abs().to_numpy().mean():.3f}")
