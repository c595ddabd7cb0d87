"""Check the collapsed methods on the user's own documents, sizes and priors.

With the scores and the loadings integrated out, a word's odds for a component are the product of two
posterior means. Those odds are first held to the program. The sampler's every move, and the variational
kernel's every update, are then held to them.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import pyro
import torch
from pyro import poutine
from torch import Tensor

from guides import handlers
from inference.data import SparseRows
from inference.tensors import seeded
from zoo.estimators.estimator import AnyEstimator
from zoo.modelling.topic_methods import collapsed_gibbs, collapsed_variational
from zoo.modelling.topics import TopicModel
from zoo.validation.check import Check, Lines, Skip, apart, largest
from zoo.validation.draws import choices_follow, draw_components_of, log_evidence, short_rows, word_sums
from zoo.validation.subject import Subject

PROGRAM_NUMBERS = 2**21  # tokens x words, since the plain program has the whole vocabulary for each
FEW_TOKENS, MANY_TOKENS = 150, 3000
N_MOVES = 40_000
UPDATED_TOKENS = 400


def is_collapsed(subject: Subject) -> bool:
    return subject.fit.fitted_by.startswith("collapsed")


@dataclass(frozen=True)
class Odds:
    model: TopicModel
    exposure: Tensor  # (documents, 1)

    def __call__(
        self, document: Tensor, word: Tensor, counts: Tensor, in_word: Tensor, in_group: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The two factors, from the counts of all the other words: each (tokens, components)."""
        draw = partial(
            self.model.scores.guide.sample_plain, self.model.priors, counts, self.exposure[document], counts
        )
        given = {
            "gate": torch.ones_like(counts),
            "scores": counts,
            "amounts": counts,
        }  # so that nothing is drawn
        laws = {name: site["fn"] for name, site in handlers.sites_of(poutine.condition(draw, given)).items()}
        scores = laws["scores"].mean if "scores" in laws else laws["gate"].mean * laws["amounts"].mean
        gamma, group = self.model.vocabulary.gamma, self.model.vocabulary.group
        return scores, (in_word + gamma) / (in_group + gamma * group.bincount()[group[word], None])

    def before_each_move(self, tokens: SparseRows, old: Tensor, new: Tensor) -> Tensor:
        """(tokens, components): each one's probabilities, once those before it have gone from `old` to
        `new`."""
        first, second = self(tokens.row, tokens.column, *self.counts(tokens, old, new))
        return first * second / (first * second).sum(1, keepdim=True)

    def counts(self, tokens: SparseRows, old: Tensor, new: Tensor) -> Tensor:
        """(3, tokens, components): at that time, those of the others in its document, its word and its
        group."""
        identity = torch.eye(self.model.n_components).to(self.exposure)
        keys = tokens.row, tokens.column, self.model.vocabulary.group[tokens.column]
        return torch.stack([_of_the_others(key, identity[old], identity[new]) for key in keys])


def _of_the_others(key: Tensor, old: Tensor, new: Tensor) -> Tensor:
    """For each token, the counts of the others with its key: new ones before it, and old ones after it."""
    sorted_keys, order = key.sort(stable=True)
    changes = (new - old)[order]
    earlier = changes.cumsum(0) - changes
    earlier = (earlier - earlier[torch.searchsorted(sorted_keys, sorted_keys)])[order.argsort()]
    return old.new_zeros(int(key.max()) + 1, old.shape[1]).index_add_(0, key, old)[key] - old + earlier


def check_collapsed(subject: Subject) -> Lines:
    model = _as_fitted(subject.exact)
    with seeded(subject.generator), torch.no_grad():
        lines = [*_against_the_program(subject, model)]
        lines += _moves(subject, model) if subject.fit.fit_method.samples else _updates(subject, model)
    yield from lines


def _as_fitted(fit: AnyEstimator) -> TopicModel:
    """With its priors held where they ended."""
    model = fit.model_.at(fit.fitted_parameters())
    assert isinstance(model, TopicModel)
    return replace(model, learn_priors=False)


def _against_the_program(subject: Subject, model: TopicModel) -> Lines:
    rows = short_rows(subject.sample, max(8, min(FEW_TOKENS, PROGRAM_NUMBERS // subject.rows.n_columns)))
    rows = replace(rows, weights=torch.ones_like(rows.weights), values=rows.values.ceil())
    tokens, exposure, identity = (
        rows.tokens,
        model.emission.exposure(rows),
        torch.eye(model.n_components).to(rows.values),
    )

    def log_joint(z: Tensor) -> float:
        counts, sums = (tokens.row_sums(identity[z]), word_sums(tokens, identity[z]))

        def conditional() -> None:
            draw_components_of(model, sums)
            with pyro.plate("documents", len(counts)):
                model.scores.guide.sample_plain(model.priors, counts, exposure, counts)

        return log_evidence(poutine.condition(model.plain_program(rows), {"component": z}), conditional)

    z = torch.randint(model.n_components, (tokens.n_values,)).to(tokens.row)
    here, logs, errors = log_joint(z), Odds(model, exposure).before_each_move(tokens, z, z).log(), []
    for token in torch.randint(len(z), (4,)):
        step = 1 + torch.randint(max(model.n_components - 1, 1), ())  # a word that stays put shows nothing
        other = (z[token] + step) % model.n_components
        change = log_joint(z.index_fill(0, token.to(z), other)) - here
        errors.append(abs(change - float(logs[token, other] - logs[token, z[token]])))
    limit, where = (
        100 * subject.precision * max(abs(here), len(z)),
        f"{len(z)} words and {model.n_components} components",
    )
    yield Check(
        "exact conditionals", largest(errors), limit, f"a word's odds against the program's, with {where}"
    )
    if subject.fit.fit_method.samples:
        objective = (
            collapsed_gibbs(model, rows, subject.plan).at(z, subject.exact.fitted_parameters()).objective
        )
        yield Check(
            "same objective, on these rows",
            abs(objective - here),
            limit,
            f"kernel {objective:.10g}, Pyro {here:.10g}",
        )


def _moves(subject: Subject, model: TopicModel) -> Lines:
    """In the fit's dtype. Each sweep starts from random components, so that most words move, and every other
    one has few words, so that each move matters to the next."""
    topics, own = subject.fit.fitted_parameters(), _as_fitted(subject.fit)
    identity = torch.eye(model.n_components).double()
    chosen, probabilities, telling = (
        [],
        [],
        [],
    )  # the last show a count that keeps the word itself, or is stale
    for size in (FEW_TOKENS // 3, MANY_TOKENS):
        rows = short_rows(subject.own.rows.take(subject.chosen), size)
        sampler, tokens = collapsed_gibbs(own, rows, replace(subject.plan, n_jobs=None)), rows.tokens
        odds = Odds(model, model.emission.exposure(rows).double())
        for sweep in range(min(200, max(2, N_MOVES // 2 // tokens.n_values))):
            if sweep % 2 == 0:
                step = sampler.at(torch.randint(model.n_components, (tokens.n_values,)), topics)
            old = torch.from_numpy(step.state[0].component).long()
            step = sampler.advance(step, subject.generator)
            chosen.append(torch.from_numpy(step.state[0].component).long())
            probabilities.append(odds.before_each_move(tokens, old, chosen[-1]))
            now, then = (odds.counts(tokens, old, each) for each in (chosen[-1], old))
            telling.append(torch.cat([identity[old][None], ((1 + now) / (1 + then)).log()]))
    yield choices_follow(
        "same moves", torch.cat(chosen), torch.cat(probabilities), torch.cat(telling, 1), "moves of words"
    )

    rows = cast(SparseRows, subject.own.rows)
    sampler = collapsed_gibbs(own, rows, subject.own.plan)
    step = sampler.advance(
        sampler.at(torch.randint(model.n_components, (rows.tokens.n_values,)), topics),
        subject.generator,
    )
    again = sampler.at(sampler.components(step), topics)
    error = largest(
        apart(*pair)
        for pair in zip(*(vars(sampler.tallies(each)).values() for each in (step, again)), strict=True)
    )
    yield Check(
        "same counts after a sweep", error, 0.0, f"of all {len(subject.rows):,} rows, against a fresh count"
    )
    if sampler.n_threads > 1:
        yield Skip(
            "the moves in several threads", "they are only approximate; those of one thread were checked"
        )


def _updates(subject: Subject, model: TopicModel) -> Lines:
    """Two passes of the kernel in the fit's dtype, against the same passes one entry at a time."""
    topics, own = subject.fit.fitted_parameters(), _as_fitted(subject.fit)
    single, rows = (
        short_rows(each, UPDATED_TOKENS) for each in (subject.own.rows.take(subject.chosen), subject.sample)
    )
    driver, odds, group = (
        collapsed_variational(own, single, subject.plan),
        Odds(model, model.emission.exposure(rows)),
        model.vocabulary.group,
    )
    shares = (3 * torch.randn(rows.n_values, model.n_components).double()).softmax(1)
    step = driver.advance(
        driver.pass_over(driver.at(shares.to(single.values).clone()), topics.prior), subject.generator
    )
    amounts, objective = rows.values * rows.weights[rows.row], 0.0
    for entry in [*range(rows.n_values)] * 2:
        document, word = rows.row[entry, None], rows.column[entry, None]
        one = min(float(rows.values[entry]), 1.0) * shares[entry]  # a word is left out of its own counts
        weighted = one * min(float(rows.weights[document]), 1.0)
        counts = (rows.values * (rows.row == document)) @ shares - one
        in_word, in_group = (
            (amounts * same) @ shares - weighted
            for same in (rows.column == word, group[rows.column] == group[word])
        )
        first, second = odds(
            document, word, *(each.clamp_min(0)[None] for each in (counts, in_word, in_group))
        )
        objective = objective * (entry > 0) + float(
            amounts[entry] * ((first * second).sum() / first.sum()).log()
        )
        shares[entry] = (first * second / (first * second).sum())[0]
    sums = word_sums(rows, amounts[:, None] * shares)
    pairs = (
        (step.state.shares, shares),
        (step.state.word_counts, sums),
        (step.state.counts, rows.row_sums(rows.values[:, None] * shares)),
    )
    errors = [apart(*pair) for pair in pairs]
    error = largest([abs(step.objective - objective) / max(abs(objective), 1), *errors])
    yield Check(
        "same updates",
        error,
        subject.own_precision,
        f"two passes over {rows.n_values} entries, against those odds",
    )
