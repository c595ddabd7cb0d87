# %% [markdown]
# # 7. Classifiers that explain themselves
#
# Usenet's readers argued about baseball in one group and hockey in another. **Can we tell the messages apart,
# and see what tells them apart?** This needs [the data set](../data.md#named-data-sets) `newsgroups`.

# %%
import matplotlib.pyplot as plt
import pyro
import pyro.distributions as dist
import torch
from sklearn.model_selection import train_test_split

import zoo

news = zoo.datasets.load("newsgroups")
sport = news.y.str.startswith("rec.sport")
labels = news.y[sport].str.removeprefix("rec.sport.")
train, test, y_train, y_test = train_test_split(news.X[sport], labels, test_size=0.5, random_state=0)
words = zoo.WordCounter(max_words=3000)

# %% [markdown]
# ## Topics that speak for a class
#
# *Discriminative LDA* writes a message as LDA does, and then draws its label from the mean $\bar{z}$ of its
# words' topics. So the topics have to explain the labels as well as the words:
#
# $$z_n \sim \mathrm{Categorical}(m), \qquad w_n \sim \mathrm{Categorical}(\theta_{z_n}), \qquad
# y \sim \mathrm{softmax}(\eta^T \bar{z})$$


# %%
def dlda(alpha, topics, eta, length):
    memberships = pyro.sample("memberships", dist.Dirichlet(alpha))
    with pyro.plate("words", length):
        z = pyro.sample("z", dist.Categorical(memberships))
        text = pyro.sample("word", dist.Categorical(topics[z]))
    return text, pyro.sample("label", dist.Categorical(logits=eta[z].mean(0)))


topics = zoo.DLDA(8, vectorizer=words, random_state=0).fit(train, y_train)
print(topics.summary())

pyro.set_rng_seed(0)
text, label = dlda(*map(torch.tensor, (topics.alpha_, topics.components_, topics.eta_)), length=12)
print(f"A made-up {topics.classes_[label]} message:", *(topics.encoding_.features[word] for word in text))

# %% [markdown]
# ## Words that behave alike
#
# The *two-way Poisson mixture* gives each class a few kinds of message. Within a class $y$ it also sorts the
# words into clusters $c(y, j)$, whose members share a rate, so thousands of rates become a handful. With
# $e_i$ the message's length over the mean length:
#
# $$z_i \sim \mathrm{Categorical}(\pi), \qquad x_{ij} \sim \mathrm{Poisson}(e_i \theta_{z_i, c(y_i, j)})$$


# %%
def two_way(weights, rates, clusters, class_of):
    z = pyro.sample("z", dist.Categorical(weights))
    return class_of[z], pyro.sample("counts", dist.Poisson(rates[z, clusters[class_of[z]]]).to_event(1))


rates = zoo.TwoWayPoissonMixture(8, n_word_clusters=20, vectorizer=words, random_state=0).fit(train, y_train)
given = rates.weights_, rates.rates_, rates.clusters_, rates.class_components_.argmax(axis=0)
print("A made-up message has", int(two_way(*map(torch.tensor, given))[1].sum()), "words")

clusters = rates.word_clusters().loc["hockey"].nlargest(5, "rate")
print(clusters.assign(words=[" ".join(each[:7]) for each in clusters["words"]]).round(2).to_string())
zoo.plots.characteristic_vectors(rates)
plt.show()

# %% [markdown]
# ## What does the explanation cost?
#
# A linear support vector machine explains less, and is the one to beat.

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
# 1. Find the test message that DLDA is least sure of.
# 2. Keep only twenty of the labels. Do the unlabelled messages help DLDA?
#
# ## Solutions
#
# 1\. It is the one whose larger probability is smallest.

# %%
print(test.iloc[topics.predict_proba(test).max(axis=1).argmin()][:300])

# %% [markdown]
# 2\. Not here. A row whose label is missing still shapes the topics, and so many of them outvote twenty
# labels: the two topics follow whatever divides the words best, which need not be the sport.

# %%
few = zoo.DLDA(2, vectorizer=words, random_state=0)
print(f"Twenty messages: {few.fit(train[:20], y_train[:20]).score(test, y_test):.1%}")
print(f"With the others: {few.fit(train, y_train[:20].reindex(y_train.index)).score(test, y_test):.1%}")
