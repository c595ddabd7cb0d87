# %% [markdown]
# # 7. Classifiers that explain themselves
#
# Usenet's readers argued about baseball in one group, and about hockey in another. **Can we tell their
# messages apart, and see what tells them apart?** Two of the zoo's models learn from labels as well as from
# words. We meet each on messages that we make ourselves, and then try both on the real ones.
#
# ## Topics that speak for a class
#
# *Discriminative LDA*, or DLDA, writes a message as the LDA of [tutorial 4](04_topics.md) does. Then every
# word votes on the label. A word from topic $k$ gives $\eta_{kc}$ votes to class $c$, and the label is drawn
# from the mean of the votes. With $\bar{z}$ for the share of the message's words that came from each topic:
#
# $$z_n \sim \mathrm{Categorical}(m), \qquad w_n \sim \mathrm{Categorical}(\theta_{z_n}), \qquad
# y \sim \mathrm{softmax}(\eta^T \bar{z})$$
#
# So the topics have to explain the labels as well as the words.

# %%
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyro
import torch
from pyro import poutine

import zoo

print(inspect.getsource(zoo.DLDA.program))

vocabulary = ["bat", "pitcher", "inning", "puck", "ice", "goalie", "ticket", "season", "fans"]
sports, n_messages, length = np.array(["baseball", "hockey"]), 200, 20
document = torch.arange(n_messages).repeat_interleave(length)
arguments = (
    torch.zeros_like(document),  # it stands in for the words
    document,
    torch.full([n_messages], length),
    torch.zeros(n_messages, dtype=torch.long),  # and this for the labels
    torch.full([3], 0.3),  # alpha
    torch.full([3, len(vocabulary)], 0.5),  # gamma
    torch.full([3, 2], 0.01),  # strength
)
zoo.plots.plates(zoo.DLDA.program, *arguments)
plt.show()

# %% [markdown]
# We plant a topic that votes for baseball, one that votes for hockey, and one of small talk that votes for
# neither. The program writes 200 labelled messages, and the kernel is asked to find the topics again.

# %%
planted = {
    "loadings": torch.block_diag(*[torch.full([3], 0.31)] * 3) + 0.07 / 9,
    "eta": torch.tensor([[8.0, 0.0], [0.0, 8.0], [0.0, 0.0]]),
}
pyro.set_rng_seed(0)
sites = (
    poutine.trace(poutine.condition(poutine.uncondition(zoo.DLDA.program), planted))
    .get_trace(*arguments)
    .nodes
)
rows = sites["word"]["value"].reshape(n_messages, length)
made_up, labels = (
    [" ".join(vocabulary[word] for word in row) for row in rows],
    sports[sites["label"]["value"]],
)
for label, text in zip(labels[:4], made_up, strict=False):
    print(f"{label}: {text[:70]} ...")

dlda = zoo.DLDA(3, method="variational", random_state=0).fit(made_up, labels)
print(dlda.class_associations().set_axis(dlda.top_words(3).apply(" ".join, axis=1)).round(2))

# %% [markdown]
# Each row is a topic, with the probability of each label for a message that is of that topic alone. The small
# talk is rightly the least decided.
#
# In the earlier tutorials we also fitted the program by Pyro alone, which summed over each word's topic
# separately. The diagram shows why that cannot be done here. The label depends on the topics of all of a
# message's words at once, and twenty words have $3^{20}$ combinations. This is a model that needs its kernel.
# The next one can be fitted in both ways.
#
# ## Words that behave alike
#
# The *two-way Poisson mixture* gives each class a few kinds of message, which are its components. It also
# sorts the words into clusters $c(y, j)$ within each class $y$. The words of a cluster share one rate, so
# thousands of rates become a handful. With $e_i$ for the message's length over the mean length:
#
# $$z_i \sim \mathrm{Categorical}(\pi), \qquad x_{ij} \sim \mathrm{Poisson}(e_i \theta_{z_i, c(y_i, j)})$$

# %%
program = zoo.TwoWayPoissonMixture.program
print(inspect.getsource(program))

clusters = torch.tensor([0, 0, 0, 1, 1, 1, 2, 2, 2]).expand(2, -1)  # the same for both components
settings = torch.ones(n_messages), clusters, 3, 0.1  # exposure, clusters, their number, and smoothing
blank = torch.zeros(n_messages, len(vocabulary))
zoo.plots.plates(program, blank, *settings)
plt.show()

# %% [markdown]
# We simulate one kind of message for each sport, and hide the labels. The clusters are an argument of the
# program and not a site, so Pyro must be told them, and finds only the weights and the rates. The kernel
# searches for the clusters too.

# %%
from pyro.infer import SVI, TraceEnum_ELBO, config_enumerate
from pyro.infer.autoguide import AutoDelta, init_to_value

truth = {"weights": torch.tensor([0.5, 0.5]), "rates": torch.tensor([[3.0, 0.2, 1.0], [0.3, 4.0, 1.5]])}
writer = poutine.condition(poutine.uncondition(program), truth)
counts = poutine.trace(writer).get_trace(blank, *settings).nodes["x"]["value"]

pyro.clear_param_store()
start = init_to_value(values={"weights": torch.tensor([0.5, 0.5]), "rates": 1 + torch.rand(2, 3)})
guide = AutoDelta(poutine.block(program, hide=["z"]), init_loc_fn=start)
svi = SVI(
    config_enumerate(program), guide, pyro.optim.Adam({"lr": 0.05}), TraceEnum_ELBO(max_plate_nesting=1)
)
for _ in range(300):
    svi.step(counts, *settings)

kernel = zoo.TwoWayPoissonMixture(2, n_word_clusters=3, exposure=False, smoothing=0.1, random_state=0).fit(
    counts
)


def named(rates, cluster_of_word):
    """Each word's rate, with the components named by their use of "bat"."""
    table = pd.DataFrame(np.asarray(rates, dtype=float)[:, cluster_of_word], columns=vocabulary)
    return table.sort_values("bat", ascending=False).set_axis(sports)


found = {
    "truth": named(truth["rates"], clusters[0]),
    "Pyro": named(guide.median()["rates"], clusters[0]),
    "kernel": named(kernel.rates_, kernel.clusters_[0]),
}
print(pd.concat(found).round(2).to_string())

# %% [markdown]
# The kernel has found the three clusters by itself, and its rates are Pyro's.
#
# ## The real messages
#
# The next cell downloads the data set `newsgroups` the first time that it runs, so from here on you need a
# network. [Data](../data.md#downloads) says where it is kept. We fit on half of the messages about the two
# sports, and keep the other half for testing.

# %% tags=["download"]
from sklearn.model_selection import train_test_split

news = zoo.datasets.load("newsgroups")
group = news.y[news.y.str.startswith("rec.sport")].str.removeprefix("rec.sport.")
train, test, y_train, y_test = train_test_split(news.X[group.index], group, test_size=0.5, random_state=0)
words = zoo.WordCounter(max_words=3000)

topics = zoo.DLDA(8, vectorizer=words, random_state=0).fit(train, y_train)
print(topics.summary())

# %% [markdown]
# DLDA explains each sport by its topics, such as teams, players and broadcasts. The two-way mixture explains
# a sport by clusters of words that it uses about equally often. Here are hockey's five busiest clusters.

# %%
rates = zoo.TwoWayPoissonMixture(8, n_word_clusters=20, vectorizer=words, random_state=0).fit(train, y_train)
busiest = rates.word_clusters().loc["hockey"].nlargest(5, "rate")
print(busiest.assign(words=[" ".join(each[:7]) for each in busiest["words"]]).round(2).to_string())

# %% [markdown]
# ## What does the explanation cost?
#
# A linear support vector machine explains less, and is the usual classifier to beat on texts. On these
# messages the three are about equally accurate, so the explanations cost little or nothing.

# %%
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

svm = make_pipeline(words, TfidfTransformer(), LinearSVC()).fit(train, y_train)
for name, model in {"DLDA": topics, "two-way": rates, "SVM": svm}.items():
    print(f"{name}: {model.score(test, y_test):.1%}")

# %% [markdown]
# ## Exercises
#
# 1. Write a message of baseball words, one of small talk, and one that mixes the two sports. What
#    probabilities does `dlda`, which was fitted to the made-up messages, give them?
# 2. Find the real test message that `topics` is least sure of.
# 3. Keep only twenty of the real labels, and set the others to missing. Do the unlabelled messages help DLDA?
#
# ## Solutions
#
# 1\. It is surest of the first. Small talk casts few votes, and the mixed message votes both ways.

# %%
messages = ["bat pitcher inning bat", "ticket season fans fans", "bat puck pitcher ice"]
print(pd.DataFrame(dlda.predict_proba(messages), messages, dlda.classes_).round(2))

# %% [markdown]
# 2\. It is the message whose larger probability is the smallest.

# %%
print(test.iloc[topics.predict_proba(test).max(axis=1).argmin()][:300])

# %% [markdown]
# 3\. They need not, and they can do harm. A message without a label still shapes the topics, and a thousand
# of them outvote twenty labels. The two topics then follow whatever divides the words best, which may not be
# the sport.

# %%
few = zoo.DLDA(2, vectorizer=words, random_state=0)
print(f"Twenty messages: {few.fit(train[:20], y_train[:20]).score(test, y_test):.1%}")
print(f"With the others: {few.fit(train, y_train[:20].reindex(y_train.index)).score(test, y_test):.1%}")
