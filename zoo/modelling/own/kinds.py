"""What each of the two kinds of program must have, beyond what `Reading` asks of any."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import pyro.distributions as dist
import torch

from guides.own.handlers import cells_of, is_derived, is_left_out
from guides.own.store import Store
from guides.own.words import Words
from inference.data import DenseRows, SparseRows
from zoo.modelling.own import guiding
from zoo.modelling.own.blend import Blend, log_terms
from zoo.modelling.own.membership import OwnMembership
from zoo.modelling.own.program import Layout, OwnProgram
from zoo.modelling.own.reading import Reading
from zoo.modelling.own.trial import PLATE, Trial

MIXTURE = f'a site "weights" and, under {PLATE}, a site "z" drawn from them and an observed site "x"'
ANY_COUNTS = (Words.support, dist.constraints.nonnegative_integer)
MEMBERSHIP = f'a site "scores" and an observed site "x", both under {PLATE}'


def mixture_layout(reading: Reading, n_components: int, flat: Collection[str]) -> Layout:
    sites = reading.first.sites
    if "weights" not in sites or "z" not in sites or sites["weights"]["is_observed"]:
        other = " For continuous latent variables in each row, see ProgramMembership." * ("scores" in sites)
        raise ValueError(f"The program must have {MIXTURE}; it has {', '.join(sites) or 'no sites'}.{other}")
    reading.check_plates(["z"])
    for name in reading.first.in_rows(observed=False).keys() - {"z"}:
        mend = (
            "give it the argument obs=x if it is the data, and otherwise sum it out or see ProgramMembership"
        )
        raise ValueError(
            f'A finite mixture draws only "z" for each row, but the site {name!r} is drawn too; {mend}.'
        )
    weights, z = reading.usual.sites["weights"], cells_of(reading.usual.sites["z"]["fn"])
    if weights["value"].shape != (n_components,):
        raise ValueError(
            f'The site "weights" has shape {tuple(weights["value"].shape)}; it must have '
            "self.n_components items."
        )
    if not isinstance(z, dist.Categorical) or not torch.allclose(z.probs, weights["value"], atol=1e-5):
        raise ValueError(
            'The site "z" must be drawn from dist.Categorical(weights), with nothing else in it.'
        )
    layout = reading.layout(flat)
    prior = cells_of(weights["fn"])
    if "weights" in flat or is_left_out(weights):
        return layout
    if isinstance(prior, dist.Dirichlet) and (prior.concentration >= 1).all():
        return replace(layout, extra_counts=(weights["scale"] * (prior.concentration - 1)).tolist())
    return replace(layout, extra_counts=None)


def check_components(reading: Reading, n_components: int) -> None:
    """Run the plate for all the components at once, as a fit will."""
    every = torch.arange(n_components, device=reading.x.device)[:, None]
    try:
        trial = Trial(reading.function, reading.x, reading.values | {"z": every})
    except ValueError as error:
        raise ValueError(
            f"{error} Here z has all the components, in shape {tuple(every.shape)}; {_INDEX}"
        ) from error
    terms = {name: trial.log_prob(name) for name in trial.in_rows(observed=True)}
    if not (varying := {name: term for name, term in terms.items() if term.shape != (len(reading.x),)}):
        raise ValueError(f'The site {next(iter(terms))!r} does not depend on "z"; {_INDEX}')
    for name, term in varying.items():
        reading.require_shape(name, term, (n_components, len(reading.x)))


def with_shared_sites(
    layout: Layout, reading: Reading, with_one_more: guiding.Function, n_components: int
) -> tuple[Layout, list[str]]:
    """A site that does not grow with the number of components is shared by them. A derived one that grows
    along another axis than its first is no result, since the components could not be renumbered in it."""
    larger = {name: list(site["value"].shape) for name, site in Trial(with_one_more, reading.x).sites.items()}
    shared = [name for name, shape in layout.shapes.items() if shape == larger[name]]
    shapes = {
        name: shape
        for name, shape in layout.shapes.items()
        if name in shared or (shape[0], larger[name][0]) == (n_components, n_components + 1)
    }
    for name in layout.shapes.keys() - shapes.keys() - set(layout.derived):
        raise ValueError(f"The site {name!r} must have the components on its first axis; transpose it.")
    return replace(layout, shapes=shapes, derived=[name for name in layout.derived if name in shapes]), shared


_INDEX = "index the parameters by it as in means[z], and count any other axis from the right."


def membership_layout(reading: Reading, n_components: int, flat: Collection[str], counts: bool) -> Layout:
    sites = reading.first.sites
    if "scores" not in sites:
        raise ValueError(
            f"The program must have {MEMBERSHIP}; it has {', '.join(sites) or 'no sites'}. To name "
            "scores that are "
            'worked out from another site, write scores = pyro.deterministic("scores", ...).'
        )
    reading.check_plates(["scores"])
    latents = reading.first.in_rows(observed=False)
    for name in (name for name, site in latents.items() if site["fn"].support.is_discrete):
        raise ValueError(
            f"The site {name!r} is discrete; give it obs=x if it is the data, and otherwise sum it out, "
            "as zoo.Words "
            "and dist.MixtureSameFamily do. For one component in each row, see ProgramMixture."
        )
    if not latents:
        raise ValueError(
            'The program draws nothing for each row; draw "scores", or a site that they come from.'
        )
    scores = reading.usual.sites["scores"]["value"]
    if scores.shape != (shape := (len(reading.x), n_components)) or (scores < 0).any():
        raise ValueError(
            f'The site "scores" must be rows x components, {shape}, and not negative; it has shape '
            f"{tuple(scores.shape)} and goes down to {scores.min():.3g}."
        )
    if "weights" in sites:
        raise ValueError('The site "weights" has the name of a result, the mean of the scores; rename it.')
    layout = replace(reading.layout(flat), latents=list(latents))
    if layout.conditional or not all(layout.observed.values()) or (counts and list(layout.observed) != ["x"]):
        how = 'in one site "x", with obs=x' if counts else "as they are, as obs=x does"
        raise ValueError(
            f"The program must observe all the columns {how}; its sites are {', '.join(layout.observed)}."
        )
    other = {"scores": scores.flip(1) / 2 + scores.new_tensor(range(n_components)) / n_components**2}
    if n_components > 1 and reading.terms(reading.x, other).equal(reading.terms(reading.x)):
        mend = (
            "use the value that pyro.deterministic returns"
            if is_derived(sites["scores"])
            else "use them in it"
        )
        raise ValueError(f'What the program observes does not depend on the site "scores"; {mend}.')
    any_counts = counts and cells_of(sites["x"]["fn"]).support in ANY_COUNTS
    return replace(
        layout,
        factored=counts and _is_factored(reading, layout, n_components),
        unbounded=any_counts if counts else layout.unbounded,
    )


def with_guide(model: OwnMembership, reading: Reading, store: Store) -> Layout:
    """Adds what the guide draws, and what it and the program learn. `store` has served the program."""
    layout, x = model.blend.program.layout, reading.x
    start = Store(x, reading.values).eval()
    if model.own_guide is not None:
        drawn = guiding.drawn_by(model.own_guide, x, start)
        guiding.check_guide(drawn, reading.usual.sites, [*model.sites, *layout.latents], start)
        layout = replace(layout, guided=list(drawn))
    model = replace(model, blend=replace(model.blend, program=replace(model.blend.program, layout=layout)))
    shapes = []
    for rows in (x, x[1:]):
        each, guide = (
            Store(x, reading.values).eval(),
            partial(model.row_guide, model.blend.latents(reading.values)),
        )
        guiding.drawn_by(lambda x, guide=guide: guide(DenseRows(x[:, 0], x)), rows, each)  # type: ignore[misc]
        shapes.append({name: value.shape for name, value in each.shared_values().items()})
    by_row = [name for name, shape in shapes[0].items() if shape != shapes[1][name]]
    for name in by_row:
        if shapes[0][name][0] != len(x):
            raise ValueError(
                f"The guide's parameter {name!r} grows with the rows, so they must be its first axis."
            )
    if model.by_kernel:
        for name in store.shared_values():
            raise ValueError(
                f"The kernel cannot learn {name!r}; draw it with pyro.sample, or use method='svi'."
            )
        return replace(layout, by_row=by_row)
    learnt = list(
        dict.fromkeys([*store.shared_values(), *(name for name in shapes[0] if name not in by_row)])
    )
    for name in set(learnt) & {*layout.shapes, *layout.latents}:
        raise ValueError(f"{name!r} is the name of both a site and a pyro.param; rename one.")
    return replace(layout, by_row=by_row, learnt=learnt)


def _is_factored(reading: Reading, layout: Layout, n_components: int) -> bool:
    """It is if its words come from `Words`, and it gives the same density without seeing the counts."""
    words = reading.usual.sites["x"]["fn"]
    if not isinstance(words, Words) or words.topics.dim() != 2 or layout.reads_rows:
        return False
    for part in (words.scores, words.topics):
        if not torch.allclose(part.sum(-1), part.new_ones(()), atol=1e-3):
            raise ValueError(
                'At the site "x", the scores and the topics of zoo.Words must sum to one in each row.'
            )
    blend = Blend(OwnProgram(reading.function, replace(layout, factored=True), reading.columns), n_components)
    rows, latents = SparseRows.from_dense(reading.x), {name: reading.values[name] for name in layout.latents}
    shared = {name: value for name, value in reading.values.items() if name not in latents}
    try:
        return bool(log_terms(blend.sites(rows, shared, latents)).isfinite().all())
    except (ValueError, RuntimeError, IndexError):
        return False
