# %% [markdown]
# # 4. Topics, and honest perplexity
#
# In a mixture a whole document belongs to one group, but a real document may be about several things at once.
# A *topic model* lets it be a blend. **What is a collection of texts about, and how many topics does it
# really support?** We start with texts that we make ourselves, and then turn to real abstracts.
#
# ## The model
#
# A *topic* is a distribution over the words, and its probabilities are called its *loadings*. Each document
# has *scores*, which are its shares of the topics. To write a word, the document picks a topic by its scores,
# and the topic picks a word by its loadings. This is *latent Dirichlet allocation*, or LDA:
#
# $$m_i \sim \mathrm{Dirichlet}(\alpha), \qquad z_{in} \sim \mathrm{Categorical}(m_i), \qquad
# w_{in} \sim \mathrm{Categorical}(\theta_{z_{in}})$$
#
# Here $m_i$ holds the scores of document $i$, and $\theta_k$ the loadings of topic $k$. The smaller $\alpha$
# is, the more a document keeps to a few topics. The argument `gamma` does the same for a topic and its words.
# These two set the *priors*, which [tutorial 3](03_five_ways.md) explains along with posteriors and the
# variational method. The zoo's program sees the corpus as one long list of words, and `document` says which
# document each of them is in.

# %%
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyro
import torch
from pyro import poutine

import zoo

program = zoo.LDA.program
print(inspect.getsource(program))

vocabulary = [
    "goal",
    "team",
    "match",
    "coach",
    "oven",
    "flour",
    "salt",
    "dough",
    "star",
    "moon",
    "orbit",
    "comet",
]
n_documents, length = 60, 30
document = torch.arange(n_documents).repeat_interleave(length)
alpha, gamma = torch.full([3], 0.5), torch.full([3, len(vocabulary)], 0.5)
blank = torch.zeros_like(document)  # it stands in for the words, which we do not have yet

zoo.plots.plates(program, blank, document, n_documents, alpha, gamma)
plt.show()

# %% [markdown]
# ## A corpus whose topics we know
#
# We plant three topics, each of which favours four words, and run the program forwards as in [tutorial
# 1](01_em_by_hand.md).

# %%
planted = torch.full([3, len(vocabulary)], 0.01) + torch.block_diag(
    *[torch.tensor([0.37, 0.27, 0.17, 0.07])] * 3
)

pyro.set_rng_seed(0)
writer = poutine.condition(poutine.uncondition(program), {"loadings": planted})
sites = poutine.trace(writer).get_trace(blank, document, n_documents, alpha, gamma).nodes
word = sites["word"]["value"]
made_up = [" ".join(vocabulary[number] for number in row) for row in word.reshape(n_documents, length)]
for scores, text in zip(sites["scores"]["value"][:3], made_up, strict=False):
    print(scores.numpy().round(2), text[:70], "...")

# %% [markdown]
# ## Finding the topics again
#
# Now we forget the topics, and give Pyro only the words. It sums over the topic of each word, which is the
# site `component`. The guide `AutoNormal` approximates the posterior of the loadings and the scores by normal
# distributions, on a scale on which they may take any value. Then the zoo's kernel does the same job, with
# the same priors.

# %%
from pyro.infer import SVI, TraceEnum_ELBO, config_enumerate
from pyro.infer.autoguide import AutoNormal

pyro.clear_param_store()
guide = AutoNormal(poutine.block(program, hide=["component"]))
svi = SVI(
    config_enumerate(program), guide, pyro.optim.Adam({"lr": 0.05}), TraceEnum_ELBO(max_plate_nesting=1)
)
for _ in range(400):
    svi.step(word, document, n_documents, alpha, gamma)

priors = {"alpha": 0.5, "gamma": 0.5, "method": "variational", "random_state": 0}
lda = zoo.LDA(3, **priors).fit(made_up)


def in_order(loadings, words):
    """A fit numbers its topics as it likes, so we sort them by their likeliest word."""
    table = pd.DataFrame(np.asarray(loadings), columns=words)[vocabulary].to_numpy()
    return table[table.argmax(axis=1).argsort()]


found = {
    "truth": in_order(planted, vocabulary),
    "Pyro": in_order(guide.median()["loadings"], vocabulary),
    "kernel": in_order(lda.components_, lda.encoding_.features),
}
figure, panels = plt.subplots(3, 1, figsize=(7, 4), sharex=True, layout="constrained")
for (name, loadings), panel in zip(found.items(), panels, strict=True):
    panel.imshow(loadings, vmin=0, vmax=0.4, cmap="Blues", aspect="auto")
    panel.set(ylabel=name, yticks=[], xticks=range(len(vocabulary)), xticklabels=vocabulary)
plt.show()
print(f"Pyro and the kernel differ by at most {np.abs(found['Pyro'] - found['kernel']).max():.3f}.")

# %% [markdown]
# Each row is a topic, and a dark cell is a likely word. Both fits find the planted topics. The kernel is the
# one to use on a real corpus, because it visits only each document's distinct words, and takes exact steps.
#
# ## A second model that gives the same answer
#
# The *Gamma-Poisson* model, or GP, tells a slightly different story. Its scores are not shares but amounts of
# words, and their total sets the length of the document. Each is drawn from a gamma distribution, which has
# nothing to do with the argument `gamma`.

# %%
print(inspect.getsource(zoo.GammaPoisson.program))

gp = zoo.GammaPoisson(3, **priors).fit(made_up)
gap = np.abs(in_order(gp.components_, gp.encoding_.features) - found["kernel"]).max()
print(f"The topics of GP and LDA differ by at most {gap:.4f}.")

# %% [markdown]
# That is no accident. Take independent gamma variables with shapes $\alpha_k$ and *the same rate* $\beta$,
# and divide them by their total. The shares that you get follow $\mathrm{Dirichlet}(\alpha)$ exactly, and
# they are independent of the total. The words depend only on the shares, and the length only on the total, so
#
# $$p_{\mathrm{GP}}(\text{words}, \text{length}) = p_{\mathrm{LDA}}(\text{words} \mid \text{length}) \,
# p(\text{length})$$
#
# The last factor has no topics in it. So GP is LDA with a model of the lengths on the side, and the two find
# the same topics. They also get the same score below, because it asks which words a document has and not how
# many. They part only when the topics have different rates, as in exercise 1.
#
# ## Real abstracts
#
# Classic3 holds abstracts on aeronautics, medicine and library science. The next cell downloads it the first
# time that it runs, so from here on you need a network. [Data](../data.md#downloads) says where it is kept.
# We fit on 1,000 abstracts, and keep 400 aside for testing.

# %% tags=["download"]
classic3 = zoo.datasets.load("classic3")
texts = classic3.X.sample(1400, random_state=0)
train, test = texts[:1000], texts[1000:]
shared = {"vectorizer": zoo.WordCounter(max_words=2000), "tol": 2e-4, "n_init": 1, "random_state": 0}

fits = {k: zoo.LDA(k, **shared).fit(train) for k in (3, 10, 30, 100, 200)}
zoo.plots.topics(fits[10])
plt.show()

# %% [markdown]
# ## Honest perplexity
#
# Which number of topics is best? *Perplexity* measures how surprised a model is by new text. It is the number
# of equally likely words that the model is, in effect, choosing among, so smaller is better.
#
# It is easy to cheat by accident. A new document needs scores, and if we fit them to its words and then test
# on *those same words*, more topics will always look better. `zoo.perplexity` shows the model a random half
# of each new document, and tests it on the other half.


# %%
def flattering(fit):
    counts = fit.encoding_.counter.transform(test)
    return np.exp(-counts.multiply(np.log(fit.predict_proba(test) @ fit.components_)).sum() / counts.sum())


curves = pd.DataFrame({k: [zoo.perplexity(fit, test), flattering(fit)] for k, fit in fits.items()}).T
curves.columns = ["on words that it has not seen", "on the words that it has just seen"]
curves.plot(logx=True, marker="o", xlabel="topics", ylabel="perplexity of new documents")
plt.show()

# %% [markdown]
# Only the honest curve turns upwards, and its lowest point is the number of topics that these abstracts
# support.
#
# The same test puts different models on one scale. Two more join LDA and GP here. In the *conditional* GP a
# score may be exactly zero, and *non-negative matrix factorisation*, or NMF, has no priors at all. The column
# `held_out` is the mean log-probability of a hidden word, so larger is better.

# %%
kinds = [zoo.LDA, zoo.GammaPoisson, zoo.ConditionalGammaPoisson]
models = [*(kind(10, method="variational", **shared) for kind in kinds), zoo.NMF(10, **shared)]
print(zoo.compare(models, texts).table[["model", "held_out"]].round(3))

# %% [markdown]
# LDA appears under its longer name, `dirichlet-multinomial`, and it ties with GP for the reason that we saw.
# NMF does worst, because nothing restrains its scores or its topics.
#
# ## Exercises
#
# 1. Fit GP to `made_up` with a different rate for each topic, such as `beta=[0.005, 0.05, 0.5]`. Are its
#    topics still those of LDA?
# 2. NMF gives a word that a topic never had a probability of nearly zero. How much of its perplexity on the
#    abstracts does a small prior on the loadings, `gamma=0.01`, mend?
# 3. Do three topics find the three collections of abstracts? The true ones are in `classic3.y`.
#
# ## Solutions
#
# 1\. No. A topic with a small rate is now expected to supply many words, and one with a large rate few. The
# shares are no longer Dirichlet, and the topics bend to suit that belief.

# %%
uneven = zoo.GammaPoisson(3, beta=[0.005, 0.05, 0.5], **priors).fit(made_up)
gap = np.abs(in_order(uneven.components_, uneven.encoding_.features) - found["kernel"]).max()
print(f"The topics now differ by up to {gap:.4f}.")

# %% [markdown]
# 2\. It closes much of the gap to LDA. What is left is the worth of a prior on the scores.

# %%
for strength in (0, 0.01):
    nmf = zoo.NMF(10, gamma=strength, **shared).fit(train)
    print(f"NMF with gamma={strength}: {zoo.perplexity(nmf, test):.0f}")
print(f"LDA: {zoo.perplexity(fits[10], test):.0f}")

# %% [markdown]
# 3\. They do, almost exactly. `predict` gives each abstract's largest topic, and nearly all of a collection
# falls in one column.

# %%
print(zoo.confusion(classic3.y[test.index], fits[3].predict(test)))
