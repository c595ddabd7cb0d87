# %% [markdown]
# # 4. Topics, and honest perplexity
#
# Classic3 holds abstracts on aeronautics, medicine and library science. **What are they about, and how many
# topics do they really support?** This needs [the data set](../data.md#named-data-sets) `classic3`.
#
# ## Four models, one story
#
# A topic $k$ is a distribution $\theta_k$ over words. A document has a score $l_{ik}$ for each topic, and its
# expected counts are the blend:
#
# $$w_{ij} \sim \mathrm{Poisson}\left(\sum_k l_{ik} \theta_{kj}\right)$$
#
# The models differ only in what they believe about the scores.
#
# | model | scores |
# | --- | --- |
# | Gamma-Poisson (GP) | independent, $l_{ik} \sim \mathrm{Gamma}(\alpha, \beta)$ |
# | conditional GP (CGP) | the same, but exactly zero with probability $\rho$ |
# | Dirichlet-multinomial (DM, or LDA) | shares from $\mathrm{Dirichlet}(\alpha)$, of a length that is given |
# | NMF | no belief: each is a free parameter |

# %%
import matplotlib.pyplot as plt
import pandas as pd
import pyro
import pyro.distributions as dist
import torch

import zoo


def gamma_poisson(topics, n_documents, alpha=0.1, beta=0.01):
    with pyro.plate("documents", n_documents):
        scores = pyro.sample("scores", dist.Gamma(torch.full([len(topics)], alpha), beta).to_event(1))
        return pyro.sample("counts", dist.Poisson(scores @ topics).to_event(1))


texts = zoo.datasets.load("classic3").X.sample(1400, random_state=0)
train, test = texts[:1000], texts[1000:]
shared = {"vectorizer": zoo.WordCounter(max_words=2000), "tol": 2e-4, "random_state": 0}

model = zoo.GammaPoisson(10, **shared).fit(train)
zoo.plots.topics(model)
plt.show()

# %% [markdown]
# Run forward, the program writes bags of words in the corpus's style.

# %%
pyro.set_rng_seed(0)
for counts in gamma_poisson(torch.tensor(model.components_).float(), 3):
    print(*pd.Series(counts, model.encoding_.features)[lambda count: count > 0].nlargest(8).index)

# %% [markdown]
# ## Honest perplexity
#
# Perplexity is the number of equally likely words that a model is, in effect, choosing among. It is easy to
# cheat on by accident: fit a new document's scores to its words, and then score *those same words*. More
# topics then always look better. `zoo.perplexity` shows the model a random half of each new document, and
# scores the other half.

# %%
import numpy as np


def flattering(fit):
    counts = fit.encoding_.counter.transform(test)
    return np.exp(-counts.multiply(np.log(fit.predict_proba(test) @ fit.components_)).sum() / counts.sum())


fits = {k: zoo.LDA(k, **shared).fit(train) for k in (3, 10, 30, 100, 200)}
scores = pd.DataFrame({k: [zoo.perplexity(fit, test), flattering(fit)] for k, fit in fits.items()}).T
scores.columns = ["on words that it has not seen", "on the words that it has just seen"]
scores.plot(logx=True, marker="o", xlabel="topics", ylabel="perplexity of new documents")
plt.show()

# %% [markdown]
# Only the honest curve turns. It also puts the four models on one scale, as the mean log-probability of a
# held-out word. NMF, with nothing to restrain its scores or its topics, does worst.

# %%
kinds = [zoo.GammaPoisson, zoo.ConditionalGammaPoisson, zoo.LDA]
models = [*(kind(10, method="variational", **shared) for kind in kinds), zoo.NMF(10, **shared)]
print(zoo.compare(models, texts).table[["model", "held_out"]])

# %% [markdown]
# ## Exercises
#
# 1. NMF gives a word that a topic never had a probability of nearly zero. How much does `gamma=0.01` mend?
# 2. Do three topics find the three collections?
#
# ## Solutions
#
# 1\. Part of the gap. The rest is the prior on the scores.

# %%
print(
    {gamma: round(zoo.perplexity(zoo.NMF(10, gamma=gamma, **shared).fit(train), test)) for gamma in (0, 0.01)}
)
print("GP:", round(zoo.perplexity(model, test)))

# %% [markdown]
# 2\. Almost exactly.

# %%
print(zoo.confusion(zoo.datasets.load("classic3").y[test.index], fits[3].predict(test)))
