import pytest
import torch
from torch import distributions
from torch.autograd.functional import jacobian
from torch.testing import assert_close

from guides import charts
from guides.distributions import LogDirichlet, LogGamma
from guides.sparse import Word
from inference.tensors import seeded

CONCENTRATION = torch.tensor([0.3, 2.0, 1.0, 0.7, 5.0], dtype=torch.float64)
GROUP = torch.tensor([0, 1, 0, 1, 1])


@pytest.fixture(autouse=True)
def fixed_seed():
    with seeded(torch.Generator()):
        yield


def test_log_gamma_is_the_logarithm_of_a_gamma():
    ours, plain = (
        LogGamma(CONCENTRATION, CONCENTRATION.flip(0)),
        distributions.Gamma(CONCENTRATION, CONCENTRATION.flip(0)),
    )
    draws = ours.sample((20_000,))
    assert_close(ours.log_prob(draws), (plain.log_prob(draws.exp()) + draws).sum(1))
    assert ((draws.exp().mean(0) - plain.mean).abs() < 4 * plain.stddev / 20_000**0.5).all()


def test_log_dirichlet_is_a_dirichlet_in_each_group():
    ours = LogDirichlet(CONCENTRATION, GROUP)
    draws, expected = ours.sample((20_000,)), 0
    for members in (GROUP == 0, GROUP == 1):
        plain = distributions.Dirichlet(CONCENTRATION[members])
        expected += plain.log_prob(draws[:, members].exp()) + draws[:, members].sum(1)
        assert ((draws[:, members].exp().mean(0) - plain.mean).abs() < 4 * plain.stddev / 20_000**0.5).all()
    assert_close(ours.log_prob(draws), expected)


def test_words_come_from_their_component_and_group():
    loadings = torch.tensor([[0.5, 0.1, 0.5, 0.1, 0.8], [0.9, 0.2, 0.1, 0.5, 0.3]])
    draws = Word(loadings.log(), torch.tensor([1, 1]), GROUP, torch.tensor([0, 1])).sample((20_000,))
    assert_close(draws.flatten().bincount() / 20_000, loadings[1], atol=0.015, rtol=0)


@pytest.mark.parametrize(
    ("chart", "coordinates"),
    [
        (charts.Positive(CONCENTRATION), lambda x: x),
        (charts.Probability(CONCENTRATION / 6), lambda x: x),
        (charts.Constrained(CONCENTRATION / 6, distributions.constraints.unit_interval), lambda x: x),
        (charts.Simplex(CONCENTRATION.log_softmax(0)), lambda x: x[:-1]),
        (charts.LogSimplex(CONCENTRATION.log_softmax(0)), lambda x: x[1:] - x[0]),
        (
            charts.PositiveDefinite(torch.ones(3, 3).double().tril()),
            lambda x: x[tuple(torch.tril_indices(3, 3))],
        ),
    ],
)
def test_a_charts_volume_is_its_jacobians_up_to_a_constant(chart, coordinates):
    points = [chart.origin + torch.randn_like(chart.origin) for _ in range(2)]
    gaps = [jacobian(lambda x: coordinates(chart(x)), p).slogdet()[1] - chart.log_volume(p) for p in points]
    assert_close(*gaps)
