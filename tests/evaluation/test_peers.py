import numpy as np
import pytest
from gensim.matutils import Sparse2Corpus
from gensim.models import LdaModel
from sklearn import cluster, decomposition, mixture
from sklearn.model_selection import ShuffleSplit

import zoo
from tests.models.test_topics import TEXTS


@pytest.mark.parametrize("kind", ["full", "tied", "diag", "spherical"])
@pytest.mark.parametrize("peer", [mixture.GaussianMixture, mixture.BayesianGaussianMixture])
def test_scikit_learns_mixtures_get_the_score_of_their_own_parameters(peer, kind, iris):
    theirs = peer(n_components=2, covariance_type=kind, random_state=3)
    result = zoo.compare([zoo.GaussianMixture(2), theirs], iris.X, iris.y)
    assert not hasattr(theirs, "means_")
    held = np.isin(np.arange(150), next(ShuffleSplit(1, test_size=30, random_state=0).split(iris.X))[1])
    theirs.fit(iris.X[~held])
    plain = mixture.GaussianMixture(2, covariance_type=kind).fit(iris.X)
    plain.weights_, plain.means_, plain.precisions_cholesky_ = (
        theirs.weights_,
        theirs.means_,
        theirs.precisions_cholesky_,
    )
    assert result.table["held_out"][1] == pytest.approx(plain.score(iris.X[held]) / 4)
    assert result.table["method"][1] == f"sklearn {peer.__name__}"


def by_gensim(X, seed):
    return LdaModel(Sparse2Corpus(X, documents_columns=False), 3, passes=10, random_state=seed).get_topics()


@pytest.mark.filterwarnings("ignore")
def test_topic_peers_share_our_splits_and_our_score(counts):
    lda, nmf = decomposition.LatentDirichletAllocation(3), decomposition.NMF(3, solver="mu", beta_loss=1)
    ways = [
        "variational",
        lda,
        nmf,
        zoo.Peer(by_gensim),
        zoo.Peer(lambda X, seed: np.ones((3, 15)), name="flat"),
    ]
    table = zoo.compare(zoo.LDA(3), counts, methods=ways).table
    assert table["method"].tolist()[2:] == ["sklearn NMF", "by_gensim", "flat"]
    assert table["perplexity"][4] == pytest.approx(15)
    assert (table["perplexity"][[1, 3]] < 1.1 * table["perplexity"][0]).all()
    for model, peer in ((zoo.NMF(1), nmf), (zoo.LDA(1, gamma=1.0), lda)):  # one topic has one solution
        assert zoo.compare([model, peer.set_params(n_components=1)], counts).table["gap"].min() > -1e-5


def test_a_peer_that_returns_our_results_gets_our_score():
    def ours(X, seed):
        return {"components": zoo.LDA(2, random_state=seed).fit(X).components_}

    model = zoo.LDA(2, vectorizer=zoo.WordCounter(max_words=6))
    table = zoo.compare([model, zoo.Peer(ours), decomposition.LatentDirichletAllocation(2)], TEXTS * 5).table
    assert table["held_out"][1] == pytest.approx(table["held_out"][0])


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda X, seed: 1 / 0, "ZeroDivisionError"),
        (lambda X, seed: np.ones((15, 3)), "shape (15, 3), but should have (3, 15)"),
        (lambda X, seed: -np.ones((3, 15)), "not negative"),
        (lambda X, seed: {"topics": 1}, "gave 'topics', but the results"),
    ],
)
def test_a_peer_that_fails_is_a_marked_row(fit, message, counts):
    table = zoo.compare([zoo.LDA(3), zoo.Peer(fit)], counts).table
    assert message in table["note"][1]
    assert table["held_out"].isna().tolist() == [False, True]


def test_what_is_no_peer_is_refused(counts):
    with pytest.raises(TypeError, match=r"through zoo\.Peer"):
        zoo.compare([zoo.LDA(3), cluster.KMeans()], counts)
    with pytest.raises(ValueError, match="Say which of the zoo's models"):
        zoo.compare([zoo.Peer(by_gensim)], counts)
