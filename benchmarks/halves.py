"""The data sets and the five half splits of Li and Zha's experiments."""

from functools import cache
from typing import Any

from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.model_selection import StratifiedShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

import zoo

PAIRS = [
    ("comp.sys.ibm.pc.hardware", "comp.sys.mac.hardware"),
    ("comp.os.ms-windows.misc", "comp.windows.x"),
    ("alt.atheism", "soc.religion.christian"),
    ("sci.med", "sci.space"),
    ("talk.politics.guns", "talk.politics.mideast"),
    ("rec.sport.baseball", "rec.sport.hockey"),
    ("rec.autos", "rec.motorcycles"),
]


@cache
def _stems() -> tuple[Any, Any]:
    news = zoo.datasets.load("newsgroups")
    counter = zoo.WordCounter(max_words=None, min_documents=1, max_share=1, stemmer="porter")
    return counter.fit_transform(news.X), news.y


@cache
def halves(groups: tuple[str, ...], n_words: int = 5000) -> list[tuple[Any, Any, Any, Any]]:
    """Training X and y and test X and y, with the words selected on the training half."""
    counts, labels = _stems()
    rows = labels.isin(groups).to_numpy()
    X, y, found = counts[rows], labels[rows].to_numpy(str), []
    for train, test in StratifiedShuffleSplit(5, test_size=0.5, random_state=0).split(X, y):
        selector = zoo.WordSelector(n_words).fit(X[train], y[train])
        found.append((selector.transform(X[train]), y[train], selector.transform(X[test]), y[test]))
    return found


def published(n_components: int, n_word_clusters: int | None, **settings: Any) -> zoo.TwoWayPoissonMixture:
    settings = {"exposure": False, "n_init": 1, "smoothing": 0.5, "random_state": 0} | settings
    return zoo.TwoWayPoissonMixture(n_components, n_word_clusters=n_word_clusters, **settings)


def svm() -> Any:
    return make_pipeline(TfidfTransformer(sublinear_tf=True), LinearSVC())
