"""Files that gensim itself writes."""

import pytest
from gensim import corpora, matutils
from numpy.testing import assert_array_equal

import zoo

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DICTIONARY = corpora.Dictionary([["tax", "null"], ["2020", "cat"], ["unused"]])  # not numbered alphabetically
WORDS = [DICTIONARY[number] for number in range(5)]
CORPUS = [[(0, 2), (1, 1)], [], [(1, 1), (2, 3), (3, 1)], [(3, 1)], []]
COUNTS = matutils.corpus2dense(CORPUS, 5).T
KINDS = {
    "mm": corpora.MmCorpus,
    "uci": corpora.UciCorpus,
    "blei": corpora.BleiCorpus,
    "lda-c": corpora.BleiCorpus,
    "svmlight": corpora.SvmLightCorpus,
    "low": corpora.LowCorpus,
}


def saved(folder, name):
    KINDS[name.split(".")[1]].serialize(str(folder / name), CORPUS, DICTIONARY)
    return folder / name


@pytest.mark.parametrize("name", [*(f"a.{kind}" for kind in KINDS), "a.svmlight.gz", "a.low.bz2"])
@pytest.mark.parametrize("words", ["words.txt", "words.txt.bz2"])
def test_a_corpus_with_its_dictionary(name, words, tmp_path):
    DICTIONARY.save_as_text(str(tmp_path / words))
    table = zoo.read(saved(tmp_path, name), vocabulary=tmp_path / words)
    assert table.columns == WORDS
    assert_array_equal(table.toarray(), COUNTS)


@pytest.mark.parametrize("name", ["a.uci", "a.blei", "a.lda-c", "a.blei.gz", "a.blei.bz2", "a.low"])
def test_a_corpus_that_brings_its_words(name, tmp_path):
    assert_array_equal(zoo.read(saved(tmp_path, name)).over(WORDS).toarray(), COUNTS)


def test_a_dictionary_without_its_first_line_and_with_a_gap(tmp_path, read_as):
    (tmp_path / "words").write_text("2\tcat\t1\n0\tnew york\t2\n")
    assert read_as("a.blei", "2 0:1 2:1\n", vocabulary=tmp_path / "words").columns == [
        "new york",
        "x1",
        "cat",
    ]


def test_words_with_their_counts_are_no_dictionary(tmp_path, read_as):
    (tmp_path / "words").write_text("2020\t9\ncat\t1\n")
    assert read_as("a.blei", "1 1:1\n", vocabulary=tmp_path / "words").columns == ["2020", "cat"]


def test_the_neighbours_of_a_corpus_are_not_data(tmp_path):
    paths = [saved(tmp_path, name) for name in ("a1.blei", "a2.blei.gz")]
    assert zoo.Shards(tmp_path / "a*").paths == paths
    with pytest.raises(ValueError, match="read the corpus beside it"):
        zoo.read(tmp_path / "a1.blei.index")


def test_errors(tmp_path, read_as):
    DICTIONARY.save(str(tmp_path / "a.dict"))
    with pytest.raises(ValueError, match="write it with save_as_text"):
        zoo.read(saved(tmp_path, "a.mm"), vocabulary=tmp_path / "a.dict")
    with pytest.raises(ValueError, match="promises 3 documents but there are 1"):
        read_as("a.low", "3\ncat dog\n")
