"""Data with very many columns is fitted, or is refused before any large matrix is made."""

import numpy as np
import pyro
import pyro.distributions as dist
import pytest

import zoo
from zoo.basics import memory
from zoo.basics.memory import TooLargeError


@pytest.mark.parametrize(
    "model",
    [
        zoo.StudentTMixture(2),
        zoo.StudentTMixture(1, covariance_type="diag"),
        zoo.MixtureOfFactorAnalyzers(2),
        zoo.GaussianMixture(2, covariance_type="VVI"),
        zoo.GaussianMixture(2, covariance_type="diag", init="hierarchical"),
        zoo.HierarchicalGaussianClustering(2, covariance_type="EII"),
    ],
    ids=str,
)
def test_matrices_of_20000_columns_are_refused(model, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 6e9)
    with pytest.raises(TooLargeError, match=r"20,000 columns .* needs about"):
        model.fit(np.random.default_rng(0).normal(size=(30, 20_000)))


def test_the_search_for_diagonal_gaussians_makes_no_matrix_of_columns(monkeypatch):
    monkeypatch.delattr("torch.linalg.eigh")
    X = np.random.default_rng(0).normal(size=(30, 200))
    X[:10] += 3
    labels = zoo.GaussianMixture(2, covariance_type="diag", random_state=0).fit(X).labels_
    assert labels.tolist() == [1] * 10 + [0] * 20


def test_a_program_that_runs_out_of_memory_is_not_called_mistaken():
    class Huge(zoo.ProgramMixture):
        def program(self, x):
            pyro.sample("weights", dist.Dirichlet(x.new_ones(self.n_components)))
            x.new_empty(2**28, 2**28)

    with pytest.raises(TooLargeError, match="The program needs more than"):
        Huge(2).fit(np.random.default_rng(0).normal(size=(30, 2)))
