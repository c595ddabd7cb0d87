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


def test_parameters_and_plain_results_are_the_whole_state():
    fitted = WordCounter().fit(TEXTS)
    results = {name: value for name, value in vars(fitted).items() if name.endswith("_")}
    parameters, results = json.loads(json.dumps([fitted.get_params(), results]))
    restored = WordCounter(**parameters)
    with pytest.raises(NotFittedError):
        restored.transform(TEXTS)
    vars(restored).update(results)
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
        ({"stop_words": "klingon"}, ["cat"], "stop_words must .* french"),
        ({"stop_words": iter(["a"])}, ["cat"], "stop_words must be a collection"),
        ({"stop_words": {"a", 3}}, ["cat"], "only text, but holds 3"),
        ({"phrases": "new york"}, ["cat"], "phrases must be a collection"),
        ({"phrases": ["vitamin c"], "token_pattern": r"\w\w+"}, ["cat"], "never be found"),
        ({"token_pattern": "("}, ["cat"], "not a regular expression"),
        ({"token_pattern": "(a|b)c"}, ["cat"], "capturing group"),
        ({"token_pattern": "z+"}, ["cat"], "a match for token_pattern"),
        ({"token_pattern": "z+"}, [["cat"]], "tokens already"),
        ({}, [["cat"], "dog"], "row 1 is of type str"),
        ({}, [["cat"], ["dog", 3]], "row 1 holds 3"),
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


def counted(*texts, **options):
    counter = WordCounter(**options)
    totals = counter.fit_transform(texts).sum(axis=0).A1
    assert (totals == counter.transform(texts).sum(axis=0).A1).all()
    return dict(zip(counter.vocabulary_, totals.tolist(), strict=True))


@pytest.mark.parametrize(
    ("word", "others"),
    [
        ("istanbul", "İstanbul I\u0307STANBUL i\u0307stanbul ISTANBUL"),
        ("\u0131ş\u0131k", "Iş\u0131k IŞIK"),
        ("travel", "\u2708\ufe0ftravel travel\ufe0e \u2139\ufe0ftravel #\ufe0f\u20e3travel travel™ travel²"),
        ("كتاب", "كت\u0640\u0640\u0627ب \ufedb\ufe98\ufe8e\ufe8f \u200fكت\u0627ب"),
        ("cat", "\uff23\uff21\uff34 \U0001d402\U0001d41a\U0001d42d c\u00adat c\u200bat c\u200dat \ufeffcat"),
        ("ガス", "\uff76\uff9e\uff7d カ\u3099ス"),
        ("office", "o\ufb03ce"),
        ("café", "cafe\u0301 CAFE\u00ad\u0301 \uff43\uff41\uff46\uff45\u0301"),
        ("한국", "\u1112\u1161\u11ab\u1100\u116e\u11a8"),
        ("人口", "\u2f08\u2f1d 人\U000e0100口"),
        ("น้\u0e33", "น้\u0e4d\u0e32"),
    ],
)
def test_look_alikes_are_one_word(word, others):
    assert counted(f"{word} {others}") == {word: 1 + len(others.split())}


@pytest.mark.parametrize(
    "text",
    [
        "猫 狗 鱼 宠物",
        "中华人民共和国 人工智能 自然语言处理",
        "コンピューター プログラミング 猫",
        "มหาวิทยาลัย ประเทศไทย คอมพิวเตอร์",
        "물 집 학교",
    ],
)
def test_split_text_is_left_whole(text):
    assert set(counted(text)) == set(text.split())


def test_clauses_are_paired_and_a_zero_width_space_parts_thai_words():
    assert {"猫", "天气"} <= set(counted("今天天气很好我们去公园散步 银行利率上涨股市大幅下跌。猫"))
    assert set(counted("กิน\u200bข้าว")) == {"กิน", "ข้าว"}


def test_a_token_pattern():
    found = counted("The CO₂ in New_York isn't \uff43\uff4f\uff12", token_pattern=r"\w+")
    assert found == {"co2": 2, "new_york": 1}


def test_given_phrases():
    phrases = {"New York", "new york times", "vitamin C", "state of the art", "covid-19"}
    text = "New York Times: vitamin C is new. York and new-york, state of the art COVID 19"
    names = ["new_york_times", "vitamin_c", "new", "york", "new_york", "state_of_the_art", "covid_19"]
    assert counted(text, phrases=phrases) == dict.fromkeys(names, 1)
    assert counted("我喜欢在北京大学学习机器学习", phrases=["北京大学"])["北京大学"] == 1


def test_found_phrases():
    texts = [f"{a} in New York and {b}" for a, b in product(["cat", "dog", "tea"], repeat=2)]
    assert counted(*texts, phrases=True) == {"cat": 6, "dog": 6, "tea": 6, "new_york": 9}
    assert "New_York" in counted(*map(str.split, texts), phrases=True, stop_words=["in", "and"])


@pytest.mark.parametrize("pattern", [None, r"\w\w+"])
def test_a_stop_phrase_leaves_its_parts(pattern):
    stops = ["health care", "e-mail", "vitamin c"]
    found = counted("health care: health, mail, vitamin, care", stop_words=stops, token_pattern=pattern)
    assert found == {"health": 1, "mail": 1, "vitamin": 1, "care": 1}


@pytest.mark.parametrize(
    ("language", "text", "word"),
    [
        ("german", "Die Katze und der", "katze"),
        ("fr", "C'est le chat qu'il a", "chat"),
        ("Spanish", "El gato y los", "gato"),
        ("russian", "Это кошка и она", "кошка"),
        ("turkish", "İçin kedi şey", "kedi"),
        ("chinese", "猫 的 和", "猫"),
    ],
)
def test_stop_words_of_a_language(language, text, word):
    assert counted(text, stop_words=language) == {word: 1}


def test_tokens_are_kept_exactly():
    tokens = ["The", "the", "x", "co2", "New York", "\ufb01", "!"]
    assert counted(tokens, None, []) == dict.fromkeys(tokens, 1)
    assert len(counted(*(["common", f"w{row}"] for row in range(600)))) == 601
    assert "the" not in counted(tokens, stop_words="english")
