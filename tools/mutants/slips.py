"""The slips. Each is the job that it is tried on, a piece of the source, and what that piece becomes."""

from typing import NamedTuple


class Slip(NamedTuple):
    file: str
    job: str
    right: str
    wrong: str


BY_FILE = {
    "inference/mixture/em.py": [
        ("gaussian", "self.weights.log()[:, None]", "self.weights[:, None]"),
        ("gaussian, weighted", "log_density, chunk.weights\n", "log_density, 1.0\n"),
        ("gaussian, weighted", "(chunk.weights * log_likelihood).sum(", "log_likelihood.sum("),
        ("gaussian, labels", "log_density += chunk.labels.T.log()", "log_density += chunk.labels.T"),
        (
            "gaussian",
            "statistics.counts / statistics.counts.sum(),",
            "(statistics.counts + 1) / (statistics.counts + 1).sum(),",
        ),
        ("gaussian", ".add_(parameters.log_shares(chunk))", ".sub_(parameters.log_shares(chunk))"),
        ("gaussian", "chunk), 1.0\n", "chunk) * 0.99, 1.0\n"),
    ],
    "inference/mixture/logit.py": [
        ("gaussian, covariates", "return logits.log_softmax(0)", "return (0.9 * logits).log_softmax(0)"),
        ("gaussian, covariates", "row_weights * shares) @ x", "row_weights.mean() * shares) @ x"),
        (
            "gaussian, covariates",
            "gradient.flatten() + information @",
            "gradient.flatten() + 0.9 * information @",
        ),
        ("gaussian, covariates", "standard[:, :1] - slopes @", "standard[:, :1] - 0.9 * slopes @"),
        ("gaussian, covariates", "moved.contrasts[:, order]", "moved.contrasts"),
    ],
    "inference/mixture/weights.py": [
        (
            "gaussian, concentration",
            "counts = counts + self.extra_counts",
            "counts = counts + 2 * self.extra_counts",
        ),
        ("gaussian, concentration", "weights.log().sum() - normaliser", "weights.log().sum()"),
        ("gaussian, fixed", "if self.fixed is None else", "if self.fixed is not None else"),
    ],
    "inference/mixture/held.py": [
        ("gaussian, fixed", "statistics.scatter + spread", "statistics.scatter"),
        ("gaussian, fixed", "centres + (given.covariances @ pull)[..., 0]", "centres"),
        ("table, fixed", " + (theta - best)[..., 0].square()", ""),
        ("table, fixed", "return shared_out(best, fixed)", "return shared_out(best.sqrt(), fixed)"),
    ],
    "inference/mixture/gaussian.py": [
        ("gaussian", "math.log(2 * math.pi) / 2", "math.log(math.pi) / 2"),
        ("gaussian", "residuals @ whitening.mT", "residuals @ whitening"),
        (
            "gaussian",
            "mul_(responsibilities.sqrt()[:, :, None])\n        scatter = residuals.square_().sum(1) if self",
            "mul_(responsibilities[:, :, None])\n        scatter = residuals.square_().sum(1) if self",
        ),
        (
            "gaussian, expanded",
            "quadratic[:, i, j] * (1 + (i != j))",
            "quadratic[:, i, j] * (1 + 0.9 * (i != j))",
        ),
        (
            "gaussian, expanded",
            "second - outer(first, offsets, diagonal)",
            "second - 0.99 * outer(first, offsets, diagonal)",
        ),
        ("gaussian, many", "(linear * offsets).sum(1) / 2", "(linear * offsets).sum(1) / 2.01"),
        ("gaussian, compiled", "self.scatter + other.scatter + between", "self.scatter + other.scatter"),
        ("gaussian, minibatches", "self.means, self.scatter * factor)", "self.means, self.scatter)"),
        (
            "gaussian, gaps",
            'scatter += torch.einsum("kp,kp...->k...", by_pattern, given.covariances)',
            "pass",
        ),
        (
            "gaussian, variational, gaps",
            "components.means + shifts, scatter)",
            "components.means + shifts, 0.97 * scatter)",
        ),
        ("gaussian, variational, gaps", "(given.log_density.T + self.offset).T", "given.log_density"),
    ],
    "inference/mixture/gaps.py": [
        ("gaussian, gaps", "constant = seen.sum(1).to(values)", "constant = values.shape[1]"),
        ("gaussian, variational, gaps", "(regression[:, pattern] * whitened).sum(2))", "0 * residuals)"),
    ],
    "inference/mixture/expansion.py": [
        ("gaussian, expanded", "x if self.diagonal else x[i],", "x if self.diagonal else x[0],")
    ],
    "inference/products/quadratic.py": [
        ("gaussian, compiled", "n_rows = min(BLOCK, stop - first)", "n_rows = min(BLOCK - 1, stop - first)"),
        ("gaussian, compiled", "    features[0] = 1\n", "    features[0] = 0.99\n"),
    ],
    "inference/products/sparse.py": [
        (
            "multinomial, compiled",
            "second = add_product(second, value, load(table, j, other))\n            store(result, i, k, "
            "first)\n            store(result, i, other, second)\n\n\n@compiled\ndef _scatter",
            "second = add_product(second, value, load(table, j, k))\n            store(result, i, k, "
            "first)\n            store(result, i, other, second)\n\n\n@compiled\ndef _scatter",
        ),
        (
            "lda, compiled",
            "j, value = column[entry], repeated(values[entry])\n            for k in range(0, width, lanes):",
            "j, value = column[entry], repeated(min(values[entry], 30.0))\n            for k in range(0, "
            "width, lanes):",
        ),
        ("lda, compiled", "max(total(sums), tiny)", "max(total(sums), 1e-3)"),
    ],
    "inference/data.py": [
        ("lda, float32", "per_sample_weights=values", "per_sample_weights=values.clamp_max(20)"),
        ("lda, compiled", 'torch.segment_reduce(values, "sum"', '0.999 * torch.segment_reduce(values, "sum"'),
        ("multinomial", "(self.values + 1).lgamma()", "self.values.lgamma()"),
    ],
    "inference/tensors.py": [
        ("gaussian, float32", "else -40.0", "else -4.0"),
        (
            "lda, gibbs",
            "torch._standard_gamma(shapes.cpu() + 1, generator)",
            "torch._standard_gamma(shapes.cpu() + 2, generator)",
        ),
    ],
    "inference/kernel.py": [
        (
            "poisson, minibatches",
            "None if value is None else value * factor",
            "None if value is None else value * factor**0.9",
        )
    ],
    "inference/batch.py": [
        ("gaussian, compiled", "objective += summary.objective", "objective = summary.objective")
    ],
    "inference/stepwise.py": [
        ("poisson, minibatches", "statistics * (rate * total / weight)", "statistics * rate"),
        ("gaussian, minibatches", "batches = order.tensor_split(", "batches = order[1:].tensor_split("),
    ],
    "inference/mixture/stacked.py": [
        (
            "gaussian, restarts",
            "statistics.counts / stack.groups(statistics.counts)",
            "statistics.counts / statistics.counts.sum()",
        ),
        ("poisson, restarts", "objectives += groups.totals(", "objectives -= groups.totals("),
        (
            "gaussian, tied restarts",
            "return values.index_select(0, self.owner)",
            "return values.index_select(0, self.owner) if values.dim() < 3 else values[0 * self.owner]",
        ),
    ],
    "inference/mixture/covariance.py": [
        (
            "gaussian",
            "return scatter / counts[:, None, None]",
            "return scatter / (counts[:, None, None] - 1)",
        ),
        ("EVI", "sizes = _geometric_mean(scatter)", "sizes = scatter.mean(1, keepdim=True)"),
        ("VEI", "self.pool(scatter / volumes)", "self.pool(scatter)"),
        ("VEE", "pool.totals(scatter / volumes[:, None, None])", "pool.totals(scatter)"),
        ("VVE", "pool.totals(2 * gap * across[..., 0])", "pool.totals(0 * gap * across[..., 0])"),
        (
            "EEV",
            "self.pool(scatter) / self.pool(counts) if pooled",
            "self.pool(scatter / counts) / len(counts) if pooled",
        ),
    ],
    "inference/mixture/factors.py": [
        ("factors", "leading] - 1).clamp_min(0)", "leading] - 0.8).clamp_min(0)")
    ],
    "inference/mixture/bayes.py": [
        ("bernoulli, sparse weights", "(concentration - self.concentration) @", "(concentration - 1) @"),
        (
            "gaussian, variational",
            "concentration.digamma() - concentration.sum().digamma()",
            "concentration.log() - concentration.sum().log()",
        ),
        (
            "bernoulli, variational",
            "concentration = self.concentration + statistics.counts.double()",
            "concentration = 2 + statistics.counts.double()",
        ),
        (
            "poisson, gibbs",
            "log_gamma_draws(self.concentration + statistics.counts, generator)",
            "(1 + statistics.counts).log()",
        ),
        (
            "gaussian, gibbs",
            "drawn = draw_categories(responsibilities.T, generator)",
            "drawn = responsibilities.argmax(0)",
        ),
    ],
    "inference/mixture/normal_wishart.py": [
        ("gaussian, variational", "log_gap.mean(1) + 1 / posterior.counts", "log_gap.mean(1)"),
        (
            "gaussian, variational",
            "self.degrees + rows, self.scatter + scatter",
            "self.degrees + rows, scatter + 0.5 * self.scatter",
        ),
        ("gaussian, gibbs", "noise / posterior.counts[:, None].sqrt()", "noise / posterior.counts[:, None]"),
        ("gaussian, gibbs", "generator).tril(-1) + roots", "generator).tril(-2) + roots"),
        (
            "gaussian, gibbs, gaps",
            "components.means[drawn] + noise + given",
            "components.means[drawn] + given",
        ),
    ],
    "inference/mixture/two_way.py": [
        ("two-way", "rows.lengths.xlogy(exposure) - rows.log_factorials", "-rows.log_factorials"),
        ("two-way", "responsibilities @ self.exposure(rows)", "responsibilities.sum(1)"),
        ("two-way", "PRIOR_RATE + self.word_exposure * sizes", "PRIOR_RATE + self.word_exposure + 0 * sizes"),
    ],
    "inference/columns/sparse.py": [("bernoulli, gaps", "if rows.missing is not None:", "if False:")],
    "inference/columns/families.py": [
        (
            "table",
            "smoothing * side_by_side(1, torch.zeros_like(self.mean), 1)",
            "smoothing * side_by_side(1, torch.zeros_like(self.mean), 3)",
        ),
        ("table, skewed", "log_base(x.log()) - x.log()", "log_base(x.log())"),
        ("table, variational", "count, (count + 1) / 2, count /", "count, (count + 3) / 2, count /"),
        ("poisson", "return -(x + 1).lgamma()", "return -x.lgamma()"),
        (
            "poisson, gibbs",
            "dist.Gamma(1 + sums[..., 1:], sums[..., :1])",
            "dist.Gamma(sums[..., 1:], sums[..., :1])",
        ),
        ("table", "nonzero(sums[..., :1]) / sums[..., 1:]", "nonzero(sums[..., :1] + 1) / sums[..., 1:]"),
    ],
    "inference/columns/cells.py": [("mmnb", "log_scale = rows.row_sums(peaks)", "log_scale = 0.0")],
    "inference/topics/kernel.py": [
        ("lda, weighted", "weighted = self.weights * documents.weights[:, None]", "weighted = self.weights"),
        ("lda", "documents.values * self.normalisers.log()", "self.normalisers.log()"),
    ],
    "inference/topics/variational.py": [
        ("lda, weighted", "chunk.weights @ memory.counts", "memory.counts.sum(0)"),
        ("lda", "self.context(documents)) + orderings", "self.context(documents))"),
    ],
    "inference/topics/fold_in.py": [("lda", "TOLERANCE = 1e-5", "TOLERANCE = 1e-1")],
    "inference/topics/scores.py": [
        (
            "lda",
            "return posterior.digamma().sub_(posterior.sum(1, keepdim=True).digamma())",
            "return posterior.log().sub_(posterior.sum(1, keepdim=True).log())",
        ),
        (
            "lda",
            "posterior = self.alpha + counts\n        return posterior.div_",
            "posterior = 1 + counts\n        return posterior.div_",
        ),
        (
            "lda, learnt",
            "moments.logs / moments.documents\n        halvings",
            "moments.logs / (moments.documents - 5)\n        halvings",
        ),
        (
            "lda, collapsed, learnt",
            "ScoreMoments.total(weights, self.log_weights(counts, exposure))",
            "ScoreMoments.total(weights, self.mean(counts, exposure).log())",
        ),
        ("gp", "shape * (self.beta + exposure).log()", "shape * (1 + exposure).log()"),
        (
            "gp, cvb, learnt",
            "beta = alpha * moments.exposed / moments.scores",
            "beta = moments.exposed / moments.scores",
        ),
        ("gp, gibbs", "generator) - (self.beta + exposure).log()", "generator)"),
        (
            "cgp",
            "self.rho.logit() + self.alpha * torch.log1p(exposure / self.beta)",
            "self.rho.logit() + 0 * exposure",
        ),
        ("cgp, gibbs", "_unused(counts) * -self.log_on(exposure).expm1()", "_unused(counts) * self.rho"),
        ("cgp, variational", "torch.log1p(-self.rho) - _unused", "self.rho.log() - _unused"),
    ],
    "inference/topics/loadings.py": [
        (
            "lda",
            "counts + (self.gamma or floor_of(counts))",
            "counts + 20 * (self.gamma or floor_of(counts))",
        ),
        (
            "lda, gibbs",
            "log_gamma_draws(counts + self.gamma, generator)",
            "log_gamma_draws(counts + 1, generator)",
        ),
    ],
    "inference/topics/fast.py": [
        (
            "lda, fast",
            "self.shares * self.rows.weights[:, None]",
            "self.shares.round() * self.rows.weights[:, None] * 0.5",
        )
    ],
    "inference/topics/factorisation.py": [
        ("nmf", "else counts.sum(1)", "else 0.5 * counts.sum(1)"),
        ("plsi, tempered", "split.log_normalisers() / self.tempering", "split.log_normalisers()"),
    ],
    "inference/topics/label.py": [
        ("dlda", "(moments.expected[:, None] + ETA_PRIOR)", "(moments.expected[:, None].mean() + ETA_PRIOR)")
    ],
    "inference/topics/gibbs.py": [
        ("lda, collapsed", "prior.draw(tallies.word_counts,", "prior.draw(4 * tallies.word_counts,"),
        (
            "lda, gibbs",
            "prior.draw_logs(local.counts, exposure, generator)",
            "prior.mean(local.counts, exposure).log()",
        ),
        (
            "lda, gibbs, learnt",
            "learning = local.number < self.learning_sweeps",
            "learning = local.number > self.learning_sweeps",
        ),
    ],
    "inference/topics/collapsed.py": [
        ("lda, collapsed", "(real(word_counts[j, old] - 1) + gamma)", "(real(word_counts[j, old]) + gamma)"),
        (
            "lda, collapsed",
            "document_factor(counts[i, old] - 1, e, old)",
            "document_factor(counts[i, old], e, old)",
        ),
        (
            "lda, collapsed",
            "            inverse[g, moved] = real(1) / (real(totals[g, moved]) + gamma_totals[g, 0])\n",
            "",
        ),
        ("lda, collapsed", "            factor[moved] = document_factor(counts[i, moved], e, moved)\n", ""),
        (
            "lda, collapsed, 40",
            "for k in range(LANES + lane, width, LANES):",
            "for k in range(LANES + lane, width - LANES, LANES):",
        ),
        (
            "lda, collapsed, 40",
            "running[LANES + k] = running[k] + odds",
            "running[LANES + k] = running[k] + (1 + (k >= 2 * LANES)) * odds",
        ),
        ("lda, collapsed, learnt", "if number <= self.learning_sweeps:", "if number > self.learning_sweeps:"),
        ("cgp", "(on[e, k] if count == 0 else real(1))", "real(1)"),
    ],
    "inference/topics/collapsed_variational.py": [
        ("lda, cvb", "max(counts[i, k] - own * share, zero)", "max(counts[i, k], zero)"),
        ("lda, cvb", "recounted[j, k] += amount * share", "recounted[j, k] += value * share"),
        ("lda, cvb", "                totals[g, k] += amount * odds[k]\n", ""),
    ],
    "inference/hierarchy/criteria.py": [
        ("merging EII", "total * counts[i] * counts[j] / (counts[i] + counts[j])", "total / 2"),
        ("merging EEE", "gap / (1 + stretch**0.5)", "gap / (2 + stretch**0.5)"),
        ("merging VVI", "self.spread[j] + self._pooled(gap * gap)", "self.spread[j]"),
    ],
    "inference/hierarchy/full.py": [
        ("merging VVV", "total -= along[one, column] * along[other, column]", "total -= 0.0")
    ],
    "inference/hierarchy/merging.py": [
        (
            "merging VVI",
            "            nearest[k] = STALE\n",
            "            nearest[k] = STALE\n            least[k] *= 1.5\n",
        )
    ],
    "inference/hierarchy/items.py": [
        (
            "refractionation",
            "(self.means - means[labels]) * np.sqrt(self.counts)[:, None]",
            "(self.means - means[labels]) * 0.9",
        )
    ],
    "inference/hierarchy/conjugate.py": [
        (
            "refractionation",
            "gaps * np.sqrt(pull * clusters.counts)[:, None]",
            "gaps * np.sqrt(pull)[:, None]",
        ),
        ("refractionation", "degrees * (without - within) - within", "degrees * (without - within)"),
    ],
    "inference/chains.py": [
        ("gaussian, gibbs", "share = other.count / count", "share = 0.5"),
        ("gaussian, gibbs", "value=self.count * share", "value=share"),
        ("gaussian, chains", "order.tolist() == list(range(len(order)))", "True"),
    ],
    "inference/relabelling.py": [("gaussian, gibbs", "maximize=True", "maximize=False")],
    "inference/starts.py": [
        (
            "gaussian, k-means",
            "_distances(data, centres).min(2)[1]",
            "_distances(data, centres).min(2)[1] % 2",
        )
    ],
    "inference/loop.py": [("gaussian, many restarts", "key=lambda run: -min(", "key=lambda run: min(")],
    "inference/acceleration.py": [
        ("gaussian, slow", "return 0 <= gain < math.inf", "return abs(gain) < math.inf")
    ],
    "inference/mixture/noise.py": [
        ("gaussian, noise", "else self.log_widths.sum()", "else self.log_widths.mean()")
    ],
    "zoo/estimators/stages.py": [
        ("gaussian, weighted", "self.rows_of(part, row_weights,", "self.rows_of(part, row_weights**0,")
    ],
    "zoo/modelling/mixture.py": [
        (
            "gaussian, variational",
            "sampler.update(point, statistics,",
            "sampler.update(point, statistics * 0.25,",
        )
    ],
    "zoo/models/student_t.py": [
        ("student", "shape.digamma() - rate.log()", "shape.log() - rate.log()"),
        ("student", "means = sums / totals[:, None]", "means = sums / counts[:, None]"),
    ],
    "zoo/models/regression.py": [
        (
            "regression",
            '"counts": shares.sum(1).to(responsibilities)',
            '"counts": (shares.sum(1) - 4).to(responsibilities)',
        )
    ],
    "zoo/models/correlated_topics.py": [
        ("ctm", ' + (weights @ posterior["logits"].variance).diag()', ""),
        ("ctm", "(logs + variances / 2).logsumexp(1)", "(logs + variances / 1.9).logsumexp(1)"),
    ],
    "zoo/modelling/own/membership_kernel.py": [
        ("ctm", "shares_of(statistics.shares)}", "shares_of(statistics.shares.square())}")
    ],
    "zoo/estimators/mixtures.py": [
        ("gaussian", "self.label_rows(rows), self", "np.sort(self.label_rows(rows)), self")
    ],
    "zoo/models/gaussian.py": [
        ("gaussian", '"means": parameters.components.means,', '"means": parameters.components.means.flip(0),')
    ],
}

SLIPS = [Slip(file, *slip) for file, own in BY_FILE.items() for slip in own]
