import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

from zoo.data.text.counting import WordCounter

TEXTS = ["The cat sat; the CAT ran.", None, "", "A dog ran", np.nan, pd.NA]
COUNTS = [[2, 0, 1, 1], [0] * 4, [0] * 4, [0, 1, 1, 0], [0] * 4, [0] * 4]


@pytest.mark.parametrize("container", [list, iter, pd.Series, pd.DataFrame])
def test_counts_keep_every_row(container):
    counter = WordCounter()
    counts = counter.fit_transform(container(TEXTS))
    assert counts.format == "csr"
    assert counter.get_feature_names_out().tolist() == ["cat", "dog", "ran", "sat"]
    assert counts.toarray().tolist() == counter.transform(container(TEXTS)).toarray().tolist() == COUNTS


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("don't we've Ann\u2019s 'quoted' l'eau", {"don't", "we", "ann", "quoted", "eau"}),
        ("3rd 1993 mp3 x snake_case well-known", {"snake", "case", "well", "known"}),
        ("हिन्दी भाषा Привет", {"हिन्दी", "भाषा", "привет"}),
        ("cafe\u0301 café \ufb01ne hy\u00adphen", {"café", "fine", "hyphen"}),
    ],
)
def test_what_a_word_is(text, words):
    assert set(WordCounter(stop_words=None).fit([text]).vocabulary_) == words


def test_stop_words():
    text = ["We've said they don't pay interest"]
    assert WordCounter().fit(text).vocabulary_ == ["interest", "pay", "said"]
    assert WordCounter(stop_words=["We", "DON'T", "they", "said"]).fit(text).vocabulary_ == [
        "interest",
        "pay",
    ]


def test_max_words_breaks_ties_alphabetically():
    assert WordCounter(max_words=2).fit(["zebra zebra pear fig apple"]).vocabulary_ == ["apple", "zebra"]


def test_auto_limits_prune_only_a_large_corpus():
    rare = ["q" + "".join(letters) for letters in product("abcdefghij", repeat=3)]
    texts = [f"common {word} {'shared' if row < 2 else ''}" for row, word in enumerate(rare)]
    assert WordCounter().fit(texts).vocabulary_ == ["shared"]
    assert WordCounter().fit(texts[:2]).vocabulary_ == ["common", "qaaa", "qaab", "shared"]
    assert WordCounter().fit(["red blue"] * 200).vocabulary_ == ["blue", "red"]


def test_parameters_and_vocabulary_are_the_whole_state():
    fitted = WordCounter().fit(TEXTS)
    parameters, vocabulary = json.loads(json.dumps([fitted.get_params(), fitted.vocabulary_]))
    restored = WordCounter(**parameters)
    with pytest.raises(NotFittedError):
        restored.transform(TEXTS)
    restored.letter_pairs_ = False
    restored.vocabulary_ = vocabulary
    assert vars(restored) == vars(fitted)
    assert restored.transform(["dog unseen"]).toarray().tolist() == [[0, 1, 0, 0]]


@pytest.mark.parametrize(
    ("parameters", "texts", "message"),
    [
        ({}, "one text", "single string"),
        ({}, ["text", 3], "row 1 is of type int"),
        ({}, pd.DataFrame({"a": ["x"], "b": ["y"]}), "2 columns"),
        ({}, ["1 2 3", None], "none of the 2 texts"),
        ({}, ["the and"], "stop word"),
        ({"min_documents": 2}, ["cat", "dog"], "lower min_documents"),
        ({"min_documents": 0.5}, ["cat"], "min_documents must"),
        ({"max_share": 2}, ["cat"], "max_share must"),
        ({"max_words": 0}, ["cat"], "max_words must"),
        ({"stop_words": "french"}, ["cat"], "stop_words must"),
    ],
)
def test_errors_name_the_cause(parameters, texts, message):
    with pytest.raises(ValueError, match=message):
        WordCounter(**parameters).fit(texts)


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("我喜欢在北京大学学习机器学习。", "学习"),
        ("東京で機械学習を勉強しています", "東京"),
        ("ฉันชอบกินข้าวผัดมาก", "กิน"),
        ("我 喜欢 北京大学 的 图书馆", "北京大学"),
        ("हिन्दी भाषा सुंदर है", "हिन्दी"),
        ("اللغة العربية جميلة", "العربية"),
        ("한국어 공부는 재미있어요", "한국어"),
    ],
)
def test_scripts_with_and_without_spaces(text, word):
    counter = WordCounter().fit([text])
    assert counter.transform([word]).sum() == 1
    assert word in counter.vocabulary_
