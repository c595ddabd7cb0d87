"""What the summary and the report say of a table's columns."""

import re

import numpy as np
import pandas as pd
import pytest

import zoo

LEVELS = ["1 Extremely well", "2 Quite well", "3 Not too well", "4 Not well at all"]


def survey(n_items=12):
    return pd.DataFrame(np.random.default_rng(0).choice(LEVELS, (200, n_items))).add_prefix("question_")


def fitted(X, n_components=3, model=zoo.NaiveBayesMixture, **settings):
    settings |= {"n_init": 1, "max_iter": 3, "tol": 0, "random_state": 0}
    return model(n_components, **settings).fit(X, np.arange(len(X)) % 2)


def probabilities(text):
    return sorted(re.findall(r"\b[01]\.\d{3}\b", text.partition("Probability of each level")[2]))


@pytest.mark.parametrize("n_components", [3, 14])
@pytest.mark.parametrize("model", [zoo.NaiveBayesMixture, zoo.MMNB, zoo.DMMNB])
def test_every_probability_is_shown_within_the_page(model, n_components):
    X = survey().rename(columns={"question_0": "How well does this describe the candidate? " * 3})
    fit = fitted(X, n_components, model)
    assert max(map(len, fit.summary().splitlines()[1:])) <= 100
    assert probabilities(fit.summary()) == sorted(map("{:.3f}".format, fit.profiles().to_numpy().ravel()))


def test_a_line_has_one_level_in_every_component():
    fit = fitted(survey(2).assign(weight=np.arange(200) % 2, age=np.linspace(20, 60, 200)))
    lines, table = [line.split() for line in fit.summary().splitlines()], fit.profiles().map("{:.3f}".format)
    assert ["question_1", *LEVELS[0].split(), *table.loc["question_1", LEVELS[0]]] in lines
    assert ["weight", "1", *table.loc["weight", "mean"]] in lines
    assert ["0", f"{fit.weights_[0]:.4g}", f"{fit.profiles().loc[('age', 'mean'), 0]:.4g}"] in lines


@pytest.mark.parametrize(
    ("families", "source"),
    [
        (None, "guessed from the values (set"),
        ({"question_0": "categorical"}, "guessed from the values where none"),
        ("categorical", "as given"),
        ("select", "chosen by BIC"),
    ],
)
def test_the_families_come_first(families, source):
    lines = fitted(survey(3), families=families).summary().splitlines()
    assert lines[1].startswith(f"Families, {source}")
    assert lines[2] == "  categorical: 'question_0', 'question_1', 'question_2'"


def test_a_wide_table_is_cut_and_says_so():
    text = fitted(survey(60)).summary()
    assert "the 160 of 240 levels that differ most" in text
    assert len(probabilities(text)) == 3 * 160


def test_many_measurements_fit_the_page():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 9))).add_prefix(
        "a long name of a measurement "
    )
    assert max(map(len, fitted(X).summary().splitlines())) <= 100


def test_the_report_has_them_too():
    X = survey(2)
    with pytest.warns(UserWarning, match="not identified"):
        fit = fitted(X)
    page = zoo.report(fit, X).partition("<h2>")[0]
    assert probabilities(page) == probabilities(fit.summary()) != []
    assert "Families, guessed" in page
    assert "not identified" in page


def test_a_column_is_called_above_average_only_if_it_is():
    rng, group = np.random.default_rng(0), np.arange(100) % 2
    X = rng.normal(8 * group[:, None] * np.where(np.arange(14) < 6, 1, -1))
    table = zoo.GaussianMixture(2, covariance_type="diag", init=group).fit(X).component_table()
    assert {frozenset(each.split(", ")) for each in table["above average in"]} == {
        frozenset(f"x{column}" for column in columns) for columns in (range(6), range(6, 14))
    }
