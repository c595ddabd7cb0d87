# %% [markdown]
# # 1. EM by hand
#
# Here are eleven very short documents, from section 16.5 of Manning, Raghavan and Schütze's *Introduction to
# Information Retrieval*. Some are about chocolate and some about sugar. **Can we sort them into two groups
# without being told what the words mean?**

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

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
# ## The model
#
# To write a document, first pick one of two groups. Then go through the vocabulary, and toss a coin for each
# word to decide whether it appears. Each group has its own coins. This is a *Bernoulli mixture*:
#
# $$z_i \sim \mathrm{Categorical}(\pi), \qquad x_{ij} \sim \mathrm{Bernoulli}(q_{z_i j})$$
#
# The same story as a Pyro program, in which a `plate` says that the documents are independent:

# %%
import pyro
import pyro.distributions as dist
import torch


def program(weights, coins, x):
    with pyro.plate("documents", len(x)):
        z = pyro.sample("z", dist.Categorical(weights), infer={"enumerate": "parallel"})
        pyro.sample("x", dist.Bernoulli(coins[z]).to_event(1), obs=x)


# %% [markdown]
# ## Two steps, over and over
#
# If we knew the groups, the coins would be simple averages. If we knew the coins, Bayes' rule would give each
# group's *responsibility* for a document. EM takes turns. The M-step averages, with a speck $\epsilon$ of
# imaginary data so that no coin is exactly 0:
#
# $$\pi_k \propto \sum_i r_{ik}, \qquad q_{kj} = \frac{\sum_i r_{ik} x_{ij} + \epsilon}
# {\sum_i r_{ik} + 2\epsilon}$$
#
# and the E-step weighs the evidence:
#
# $$r_{ik} \propto \pi_k \prod_j q_{kj}^{x_{ij}} (1 - q_{kj})^{1 - x_{ij}}$$


# %%
def m_step(responsibilities, epsilon=1e-4):
    sizes = responsibilities.sum(axis=0)
    return sizes / sizes.sum(), (responsibilities.T @ X + epsilon) / (sizes[:, None] + 2 * epsilon)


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

plt.imshow(np.transpose(path), cmap="BrBG_r", extent=(0.5, 25.5, 10.5, -0.5), aspect="auto")
plt.yticks(range(11), documents)
plt.xlabel("iteration")
plt.colorbar(label="responsibility of the first group")
plt.show()

# %% [markdown]
# Most documents settle within five iterations. "Sweet chocolate", the very seed of the first group, holds out
# for a long time and then leaves it: "sweet" has become a word of the other group.
#
# ## The same in one line
#
# The zoo does the same sums, and Pyro finds the same likelihood from the program alone.

# %%
model = zoo.BernoulliMixture(2, smoothing=1e-4, init=start, max_iter=25, tol=0).fit(documents)
np.testing.assert_allclose(model.predict_proba(documents), responsibilities, atol=1e-9)

elbo = pyro.infer.TraceEnum_ELBO(max_plate_nesting=1)
by_pyro = -elbo.loss(program, lambda *_: None, *map(torch.tensor, (weights, coins, X)))
print(pd.Series({"by hand": log_likelihood, "zoo": model.score_samples(documents).sum(), "Pyro": by_pyro}))

# %% [markdown]
# ## Exercises
#
# 1. Start every document at responsibilities of one half. What happens, and why?
# 2. EM climbs to the nearest peak. How many different peaks do twenty random starts find?
#
# ## Solutions
#
# 1\. Both groups get the same coins, so no document ever prefers one. A start has to break the tie.

# %%
print(e_step(*m_step(np.full((11, 2), 0.5)))[0][:3])

# %% [markdown]
# 2\. Many, even here. That is what `n_init` is for: it keeps the best of several starts.

# %%
fits = [zoo.BernoulliMixture(2, smoothing=1e-4, init="random", random_state=seed) for seed in range(20)]
print(sorted({round(float(fit.fit(documents).score_samples(documents).sum()), 1) for fit in fits}))
