# %% [markdown]
# # 11. From a survey file to the tables of a paper
#
# A town asks its residents how far they trust six institutions, from 1 (not at all) to 5 (completely). **Are
# there distinct kinds of resident, who belongs to each, and do they differ in whether they vote?** This is
# *latent class analysis*: each person is in one class, and within a class the answers are independent.
#
# ## The file
#
# **The survey is simulated.** That lets us check the answers at the end, which no real survey allows. The
# file is laid out as real ones are, with a number for each respondent and the code 99 for a refusal.

# %%
import inspect
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import softmax

import zoo

rng, size = np.random.default_rng(0), 1200
items = ["council", "parliament", "press", "police", "courts", "doctors"]
age = rng.integers(18, 86, size)
log_odds = np.array([0.5, 0, -0.4]) + np.outer(age - 50, [0, 0.03, -0.02])
truth = rng.multinomial(1, softmax(log_odds, axis=1)).argmax(axis=1)
typical = np.array(
    [[3.7, 3.5, 3.4, 3.8, 3.8, 4.0], [2.2, 1.9, 2.2, 3.7, 3.6, 3.9], [2.0, 1.8, 2.1, 2.1, 2.0, 2.6]]
)
answers = rng.normal(typical[truth], 1.0).round().clip(1, 5).astype(int)
answers[rng.random(answers.shape) < 0.03] = 99
raw = pd.DataFrame(answers, columns=items).assign(age=age)
raw["voted"] = np.where(rng.random(size) < np.array([0.8, 0.6, 0.35])[truth], "yes", "no")
path = Path(tempfile.mkdtemp()) / "trust.csv"
raw.rename_axis("respondent_id").to_csv(path)
print(*path.read_text().splitlines()[:5], sep="\n")

# %% [markdown]
# A 99 is no answer, so we declare it. Those cells are then left out of the likelihood, and the rest of each
# respondent's answers still count. Whole numbers with few values are taken as levels, as they should be here.

# %%
survey = zoo.read(path, missing=99)
X = survey[items]
print(f"{len(X)} respondents, of whom {X.isna().any(axis=1).sum()} refused something")

# %% [markdown]
# ## The model
#
# The program draws the classes' shares, and each class's probabilities for every answer. Then each respondent
# gets a class `z`, and answers by that class's probabilities. In the diagram, `categorical5` holds the
# probabilities of the columns that have five levels.

# %%
print(inspect.getsource(zoo.NaiveBayesMixture.program))
models = {k: zoo.NaiveBayesMixture(k, random_state=0).fit(X) for k in range(1, 5)}
zoo.plots.plates(models[2].pyro_model(X))
plt.show()

# %% [markdown]
# ## Table 1: how many classes?
#
# We have one to four classes. More classes always fit better, so the criteria charge for each parameter, and
# the smallest value wins. The *bootstrap likelihood-ratio test* asks the same question in another way: it
# simulates surveys from the model with one class fewer, and counts how often the extra class gains as much
# there as it does here. A small `blrt_p` speaks for the extra class. Use 500 samples or more for a paper.

# %%
fit = zoo.fit_table(models.values(), X, n_replicates=49)
print(fit.drop(columns=["aic", "g_squared", "chi_squared", "degrees_of_freedom"]).round(2).T)

# %% [markdown]
# Both BICs are smallest with three classes, and the test finds no need for a fourth. The entropy says how
# surely people can be classified, from 0 to 1; it describes a model, and is no way to choose one.
#
# Two checks follow. A *bivariate residual* with a small p-value would mean that two answers go together more
# than the classes explain. The classification table shows, for the people who are assigned to each class,
# their average probability of being in each.

# %%
model = models[3]
print(zoo.bivariate_residuals(model, X).head(3).round(2), end="\n\n")
print(zoo.classification_table(model, X).round(2))

# %% [markdown]
# ## Table 2: what are the classes?
#
# `zoo.standard_errors` has a line for each class's share of the town, and for the probability of each answer
# in each class. By default the errors come from the *information matrix*, which measures how sharply the
# likelihood peaks. `kind="bootstrap"` gets them by fitting again to resampled respondents.
# A probability that is too near 0 to have a standard error is marked as on the boundary.

# %%
estimates = zoo.standard_errors(model, X)
print(estimates.loc["weights"].round(3), end="\n\n")
print(estimates.loc["profiles", 0].head(5).round(3))

# %%
figure, axes = plt.subplots(1, 3, figsize=(9, 2.6), sharey=True, layout="constrained")
for number, ax in enumerate(axes):
    shares = model.profiles()[number].unstack().loc[items[::-1]]
    shares.plot.barh(ax=ax, stacked=True, colormap="RdBu", legend=False, width=0.8, xlim=(0, 1), ylabel="")
    ax.set_title(f"class {number}: {model.weights_[number]:.0%}")
figure.legend(*ax.get_legend_handles_labels(), title="trust", loc="outside right")
plt.show()

# %% [markdown]
# Class 0 trusts everyone. Class 1 trusts the police, the courts and doctors, but not politicians or the
# press. Class 2 trusts nobody much.
#
# ## Table 3: who is in them, and do they vote?
#
# It is tempting to give each person their likeliest class and go on as if that were known. But some are
# assigned wrongly, which blurs every difference between the classes. *Three-step analysis* corrects for that.

# %%
result = zoo.three_step(model, survey, covariates="age", outcomes="voted")
print(result)

# %% [markdown]
# Each year of age raises the odds of class 1 against class 0, and lowers those of class 2. The simulation's
# slopes were 0.03 and -0.02. Here are its turnouts, beside the estimates with and without the correction.

# %%
naive = zoo.three_step(model, survey, outcomes="voted", correction="none")
turnout = {"corrected": result, "not corrected": naive}
turnout = {name: each.outcomes.loc["voted, yes", "estimate"] for name, each in turnout.items()}
print(pd.DataFrame({"true": [0.8, 0.6, 0.35], **turnout}).round(3))

# %% [markdown]
# Without the correction, the classes with the highest and the lowest turnout are drawn towards each other.
# Chance matters as well: each estimate has a standard error of 0.02 to 0.04, and in this sample both put the
# middle class too high.
#
# Every table is a pandas frame, so `to_latex`, `to_csv` and `to_excel` take it into a manuscript. The command
# makes them all at once, and with `--html` also a page. To try it, first write the file to your own folder
# with `raw.to_csv("trust.csv", index=False)`.
#
# ```sh
# zoo tables naive-bayes-mixture trust.csv --missing 99 -k 1-4 --test --predictor age --outcome voted
# ```
#
# [Latent class analysis](../latent-classes.md) explains every column, and how to use survey weights.
#
# ## Exercises
#
# 1. Fit only two classes. Which pairs of answers do the residuals point to, and why those?
# 2. Does the bootstrap agree with the information matrix about the classes' shares?
#
# ## Solutions
#
# 1\. With two classes, two of the three kinds of resident have to share one. Here they are the two that
# distrust politicians, who differ on the police, the courts and doctors. So those three answers go together
# within the shared class, and have the largest residuals.

# %%
print(zoo.bivariate_residuals(models[2], X).head(3).round(3))

# %% [markdown]
# 2\. Roughly. Its errors are somewhat larger, as they often are when classes overlap and many probabilities
# are near zero. When the two differ, report the larger.

# %%
resampled = zoo.standard_errors(model, X, kind="bootstrap", n_replicates=200)
errors = {"information": estimates, "bootstrap": resampled}
print(pd.DataFrame({name: each.loc["weights", "standard_error"] for name, each in errors.items()}).round(4))
