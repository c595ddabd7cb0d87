"""Tick-all-that-apply questions whose ticked options are joined in one cell."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PLAIN = ["Bus", "Car", "Ferry", "On foot", "Train"]
WITH_COMMAS = ["Radio", "Social media (X, Facebook, others)", "TV, at home", "TV, elsewhere", "Word of mouth"]


def ticked(options, separator, n_rows=80, seed=0):
    truth = np.random.default_rng(seed).random((n_rows, len(options))) < 0.4
    return truth, [separator.join(np.array(options)[row]) for row in truth]


def form(answers, question="How?"):
    """As Google Forms exports it."""
    return pd.DataFrame({"Timestamp": "2024/03/01 10:15", question: answers, "Age?": 30}).to_csv(index=False)


@pytest.mark.parametrize("separator", [";", "; ", ", ", ",", "|"])
@pytest.mark.parametrize("options", [PLAIN, PLAIN[:3], WITH_COMMAS, [f"Option {n:02}" for n in range(25)]])
def test_each_option_gets_a_column(options, separator, read_as):
    truth, answers = ticked(options, separator)
    frame = read_as("a.csv", form(answers))
    assert list(frame) == [*(f"How?: {option}" for option in options), "Age?"]
    assert_array_equal(frame.iloc[:, :-1], truth)


@pytest.mark.parametrize("ending", ["", ";"])
def test_options_in_the_order_of_ticking(ending, read_as):
    rng = np.random.default_rng(0)
    chosen = [rng.choice(PLAIN, 2, replace=False) for _ in range(40)]
    chosen += [rng.choice(PLAIN, size, replace=False) for size in (1, 3) * 3]
    frame = read_as("a.csv", form([";".join(options) + ending for options in chosen]))
    assert_array_equal(frame.iloc[:, :-1], [np.isin(PLAIN, options) for options in chosen])


def test_codes_in_an_ordinary_file_are_split_with_a_warning(read_as):
    truth, answers = ticked(["1", "2", "3", "10"], ",")
    with pytest.warns(UserWarning, match="'modes' is read as a tick-all-that-apply question"):
        frame = read_as("a.csv", pd.DataFrame({"modes": answers, "size": 1.5}).to_csv(index=False))
    assert list(frame) == ["modes: 1", "modes: 2", "modes: 3", "modes: 10", "size"]
    assert_array_equal(frame.iloc[:, :-1], truth)


def test_answers_in_the_respondents_own_words_share_a_column(read_as):
    truth, answers = ticked(PLAIN, ", ")
    answers[:2] = ["Bus, my horse", "I stay in, mostly"]
    frame = read_as("a.csv", form(answers))
    assert frame.iloc[:2, :-1].to_numpy().tolist() == [[1, 0, 0, 0, 0, 1], [0, 0, 0, 0, 0, 1]]
    assert frame["How?: (other)"].sum() == 2
    assert_array_equal(frame.iloc[2:, :5], truth[2:])
    assert read_as("a.csv", form(answers), keep="How?")["How?"].fillna("").tolist() == answers


@pytest.mark.parametrize(
    ("answer", "offered", "missing", "expected"),
    [
        ("", "Bus", None, 0),
        ("", "None of these", None, np.nan),
        ("", "Bus", {"How?": ""}, np.nan),
        ("NA", "Bus", None, np.nan),
        ("refused", "Bus", {"How?": "refused"}, np.nan),
        ("-99", "Bus", -99, np.nan),
    ],
)
def test_an_answer_without_ticks(answer, offered, missing, expected, read_as):
    frame = read_as("a.csv", form([answer, offered, offered, *ticked(PLAIN, ";")[1]]), missing=missing)
    assert_array_equal(frame.iloc[0, :5], [expected] * 5)
    assert_array_equal(frame.iloc[1, :-1].sum(), 1)


def test_a_short_new_file_gets_the_columns_of_the_first(read_as):
    first = read_as("a.csv", form(ticked(WITH_COMMAS, ", ")[1]))
    second = read_as("b.csv", form(["Radio, TV, at home", "Radio, TV, at home"]), keep=first.columns)
    assert list(second) == list(first)
    assert second.iloc[0].tolist() == [1, 0, 1, 0, 0, 30]
    assert list(read_as("a.csv", form(ticked(WITH_COMMAS, ", ")[1]), keep="How?: Radio")) == list(first)


def test_a_question_that_says_so_needs_little_other_evidence(read_as):
    frame = read_as("a.csv", form(["Bus;Car", "Bus", "Car"], "How? (Select all that apply)"))
    assert frame.iloc[:, :2].to_numpy().tolist() == [[1, 1], [1, 0], [0, 1]]


def others():
    rng = np.random.default_rng(0)
    clauses = [
        "the staff were kind",
        "it took far too long",
        "I would come back again",
        "not bad at all",
    ]
    words = [f"word{n}" for n in range(400)]
    return {
        "levels": ["Yes", "Yes, often", "Yes, sometimes", "No", "No, never", "No, but I would"],
        "places": [
            "Salem, Oregon",
            "Portland, Oregon",
            "Portland, Maine",
            "Washington, DC",
            "Kent, Washington",
        ],
        "addresses": ["Leeds, Yorkshire, UK", "York, Yorkshire, UK", "Leeds, UK", "Bath, UK", "Lyon, France"],
        "names": [f"{a}, {b}" for a in ("Lee", "Roe", "James") for b in ("Ann", "James", "Lee") if a != b],
        "bands": ["Under $10,000", "$10,000 to $19,999", "$20,000 to $49,999", "$50,000 or more"],
        "paths": ["Food", "Food;Fruit", "Food;Fruit;Apple", "Food;Bread", "Tools", "Tools;Saw"],
        "ranking": [";".join(rng.permutation(PLAIN)) for _ in range(30)],
        "sentences": [", ".join(rng.choice(clauses, rng.integers(1, 4), replace=False)) for _ in range(40)],
        "keywords": [", ".join(rng.choice(words, rng.integers(1, 6))) for _ in range(100)],
        "sequences": [",".join(rng.choice(list("ABCD"), rng.integers(1, 6))) for _ in range(40)],
    }


@pytest.mark.parametrize("kind", others())
def test_levels_and_texts_stay_whole(kind, read_as):
    answers = others()[kind] * 3
    assert read_as("a.csv", form(answers))["How?"].tolist() == answers


def test_decimal_commas_stay_numbers(read_as):
    frame = read_as("a.csv", "a;b\n" + "1,2;4\n2,3;4\n1;4\n2;4\n3;4\n1,3;4\n" * 2)
    assert frame["a"].tolist() == [1.2, 2.3, 1, 2, 3, 1.3] * 2
