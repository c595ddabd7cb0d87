"""The part of each model's page that comes from its program: the source, its sites, and a diagram."""

import hashlib
import inspect
import re
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import graphviz
import numpy as np
import pandas as pd
from pyro.distributions import constraints
from pyro.infer.inspect import get_model_relations
from torch.distributions.constraints import Constraint

import zoo
from guides.handlers import plates_of, sites_of
from guides.own.handlers import is_derived
from zoo.estimators.memberships import MembershipEstimator

MODELS = Path(__file__).parent.parent / "docs" / "models"
BLOCK = re.compile(r"(<!-- program -->\n).*?(<!-- end -->)", re.DOTALL)

NUMBERS = pd.DataFrame({"a": [0.1, 0.5, -0.3, 5.2, 4.6, 5.1], "b": [1.0, 1.4, 0.7, -2.0, -2.5, -1.7]})
COUNTS = np.array([[1, 1, 0], [1, 0, 0], [1, 1, 1], [0, 0, 1], [0, 1, 1], [0, 1, 0]])
DATA = {"real": NUMBERS, "mixed": NUMBERS.assign(b=list("uuvwwv")), "binary": COUNTS, "counts": COUNTS}
LABELS = list("pppqqq")
VALUES = {
    type(constraints.real): "real numbers",
    type(constraints.simplex): "shares that sum to one",
    type(constraints.positive): "positive numbers",
    type(constraints.nonnegative): "positive numbers",
    type(constraints.unit_interval): "probabilities",
    type(constraints.boolean): "0 or 1",
    type(constraints.nonnegative_integer): "counts",
    constraints.integer_interval: "a number from 0",
    type(constraints.positive_definite): "positive definite matrices",
    constraints.cat: "a mean and a precision",
}


class Site(NamedTuple):
    name: str
    distribution: str
    values: str
    plate: str
    parents: list[str]
    observed: bool


def pages() -> dict[Path, str]:
    """Each model's page, with its block brought up to date."""
    made = {}
    for name, model in zoo.registered().items():
        block = "\n\n".join(_block(name, model))
        page = MODELS / f"{name}.md"
        made[page] = BLOCK.sub(lambda found, block=block: f"{found[1]}{block}\n{found[2]}", page.read_text())
    return made


def stale_diagrams() -> dict[Path, graphviz.Digraph]:
    """Graphviz's versions lay a graph out differently, so each picture carries a mark of what it shows."""
    graphs = {
        MODELS / "plates" / f"{name}.svg": _graph(sites(model)) for name, model in zoo.registered().items()
    }
    return {
        path: graph
        for path, graph in graphs.items()
        if not path.exists() or _mark(graph) not in path.read_text()
    }


def draw_diagrams() -> None:
    """It needs Graphviz's `dot` only if a program has changed."""
    for path, graph in stale_diagrams().items():
        picture = graph.pipe(format="svg", encoding="utf-8")
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"{_mark(graph)}\n{picture[picture.index('<svg') :]}")


def sites(model: type) -> list[Site]:
    X = DATA[model.input_rules.kind]
    y = LABELS if issubclass(model, zoo.DLDA | zoo.DMMNB) else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        method = "variational" if "variational" in model.methods else model().method
        fit = model(2, method=method, n_init=1, max_iter=1, random_state=0).fit(X, y)
    inner = fit.model_.at(fit.fitted_parameters())

    def bare() -> None:  # with no handlers round it
        rows = fit.encode_rows(X, y)
        if isinstance(fit, zoo.ProgramMixture | zoo.ProgramMembership):
            fit.program(rows.dense())
        else:
            inner.run(rows.tokens if isinstance(fit, MembershipEstimator) else rows)

    relations = get_model_relations(bare)
    return [
        Site(
            name,
            "none" if is_derived(site) else relations["sample_dist"][name],
            "worked out" if is_derived(site) else _values(site["fn"].support),
            "".join(plates_of(site)),
            relations["sample_sample"][name],
            site["is_observed"] and not is_derived(site),
        )
        for name, site in sites_of(bare).items()
    ]


def _values(support: Constraint) -> str:
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    return next(text for kind, text in VALUES.items() if isinstance(support, kind))


def _block(name: str, model: type) -> Iterator[str]:
    home = model.program.__module__.replace(".", "/")
    yield f"This is `zoo.{model.__name__}.program`, from `{home}.py`. [Pyro's tools](../pyro.md) work on it."
    yield f"```py\n{textwrap.dedent(inspect.getsource(model.program))}```"
    if model.input_rules.kind == "mixed":
        yield "The sites depend on the table. These are for one with numbers and a column of three levels."
    rows = [["site", "distribution", "values", "plate", "depends on"], ["---"] * 5]
    for site in sites(model):
        title, parents = (
            f"`{site.name}`{' (observed)' * site.observed}",
            ", ".join(f"`{each}`" for each in site.parents),
        )
        rows.append([title, site.distribution, site.values, site.plate and f"`{site.plate}`", parents])
    yield "\n".join(f"| {' | '.join(row)} |" for row in rows)
    yield f"![The sites and plates of {model.__name__}; the observed sites are shaded](plates/{name}.svg)"


def _graph(all_sites: list[Site]) -> graphviz.Digraph:
    font = {"fontname": "Helvetica,Arial,sans-serif", "fontsize": "12"}
    graph = graphviz.Digraph(graph_attr={"rankdir": "LR", **font}, node_attr={"style": "filled", **font})
    for plate in dict.fromkeys(site.plate for site in all_sites):
        with graph.subgraph(name=f"cluster_{plate}" if plate else None) as box:
            box.attr(label=plate, labelloc="b", labeljust="r")
            for site in (each for each in all_sites if each.plate == plate):
                box.node(site.name, fillcolor="lightgrey" if site.observed else "white")
    graph.edges((parent, site.name) for site in all_sites for parent in site.parents)
    return graph


def _mark(graph: graphviz.Digraph) -> str:
    return f"<!-- graph {hashlib.sha256(graph.source.encode()).hexdigest()[:16]} -->"
