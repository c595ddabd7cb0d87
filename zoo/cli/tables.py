"""`zoo tables`."""

from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from zoo.cli import keeping, options
from zoo.cli.task import Task

if TYPE_CHECKING:
    import pandas as pd

    from zoo.cli.aside import Divided
    from zoo.estimators.estimator import AnyEstimator

USUAL_COMPONENTS = "1-5"
WIDTH = 110  # of the output, beyond which a table's columns are wrapped


@click.command("tables")
@options.model_and_data_without_k
@click.option(
    "-k", "--components", metavar="LIST", help=f"Numbers of components to fit. [default: {USUAL_COMPONENTS}]"
)
@options.method
@options.weights
@click.option(
    "--criterion",
    type=click.Choice(["bic", "sabic", "aic", "blrt"]),
    default="bic",
    show_default=True,
    help="What chooses the model for the later tables.",
)
@click.option("--test", is_flag=True, help="Add the bootstrap likelihood-ratio test to the table of fit.")
@click.option(
    "--errors",
    type=click.Choice(["auto", "information", "sandwich", "bootstrap", "none"]),
    default="auto",
    help="How to find standard errors. [default: information, or sandwich for survey weights]",
)
@options.replicates
@click.option("--level", default=0.95, show_default=True, help="Of the confidence intervals.")
@click.option(
    "--predictor",
    "predictors",
    metavar="COLUMN",
    multiple=True,
    help="A covariate for a three-step analysis.",
)
@click.option(
    "--outcome", "outcomes", metavar="COLUMN", multiple=True, help="An outcome for a three-step analysis."
)
@click.option(
    "--nominal", metavar="COLUMN", multiple=True, help="This predictor's or outcome's numbers are levels."
)
@click.option(
    "--correction",
    type=click.Choice(["auto", "bch", "ml", "none"], case_sensitive=False),
    default="auto",
    help="Of the three-step analysis. [default: ml for predictors, bch for outcomes]",
)
@click.option(
    "--assignment",
    type=click.Choice(["modal", "proportional"]),
    default="modal",
    show_default=True,
    help="Of rows to components.",
)
@click.option("--reference", default=0, show_default=True, help="The component against which odds are taken.")
@click.option("--html", type=options.FILE, help="Write a page with the tables and figures.")
@options.output
@options.as_json
def command(
    components: str | None, html: Path | None, output: Path | None, as_json: bool, **given: Any
) -> None:
    """Print the tables of a paper: fit, estimates with their errors, and three-step analysis.

    MODEL is a finite mixture's name, or a file that `zoo fit` saved.
    """
    import zoo
    from zoo.cli import source

    request = Request(**{field.name: given.pop(field.name) for field in fields(Request)})
    task = Task.of(given)
    for read in (task.data, task.model):
        keeping.require_writable(read, html, output)
    models = _models(task, components)
    request.check(models)
    data = task.divided(
        dict.fromkeys(request.predictors, "--predictor") | dict.fromkeys(request.outcomes, "--outcome")
    )
    request.check_weights(models[0], data, task)
    for model in (each for each in models if not each.is_fitted):
        source.remember_codes(model, data.X, task.columns["missing"])
        model.fit(data.X, data.y, data.weights)
    best, tables = request.tables(models, data, task)
    source.tell_families(best)
    keeping.save(best, output)
    _print(best, tables, request.criterion if len(models) > 1 else None, as_json)
    if html is not None:
        zoo.report(best, data.X, data.y, html, tables=tables)
        click.echo(f"Wrote {html}", err=True)


@dataclass(frozen=True)
class Request:
    criterion: str
    test: bool
    errors: str
    replicates: int | None
    level: float
    predictors: tuple[str, ...]
    outcomes: tuple[str, ...]
    nominal: tuple[str, ...]
    correction: str
    assignment: str
    reference: int

    @property
    def tests(self) -> bool:
        return self.test or self.criterion == "blrt"

    def check(self, models: list["AnyEstimator"]) -> None:
        """Before anything is fitted."""
        from zoo.evaluation.publishing.sequence import require_enough_replicates
        from zoo.evaluation.publishing.study import require_level, require_mixture

        require_mixture(models[0])
        if self.criterion == "blrt" and self.replicates is not None:
            require_enough_replicates(self.replicates)
        require_level(self.level, "--level")
        if stray := [name for name in self.nominal if name not in (*self.predictors, *self.outcomes)]:
            raise ValueError(f"--nominal {stray[0]} is neither a --predictor nor an --outcome.")
        if self.tests and len(models) < 2:
            raise ValueError("The likelihood-ratio test compares models, so give several, as in -k 1-4.")

    def check_weights(self, model: "AnyEstimator", data: "Divided", task: Task) -> None:
        from zoo.evaluation.publishing.ratio_test import require_testable
        from zoo.evaluation.publishing.study import require_mixture

        if self.tests:
            require_testable(require_mixture(model), data.weights, 1, task.weight_kind)

    def tables(
        self, models: list["AnyEstimator"], data: "Divided", task: Task
    ) -> tuple["AnyEstimator", dict[str, "pd.DataFrame"]]:
        """The chosen model, and the tables by their names."""
        import zoo
        from zoo.evaluation.publishing import paper
        from zoo.evaluation.publishing.errors import N_RESAMPLES
        from zoo.evaluation.publishing.fit_table import chosen
        from zoo.evaluation.publishing.ratio_test import N_REPLICATES
        from zoo.evaluation.publishing.study import Study, require_mixture, why_not_maximised

        weights: dict[str, Any] = {"sample_weight": data.weights, "weight_kind": task.weight_kind}
        n_samples = (self.replicates or N_REPLICATES) * self.tests
        tables = {
            "fit": zoo.fit_table(models, data.X, n_replicates=n_samples, random_state=task.seed, **weights)
        }
        best = require_mixture(models[chosen(tables["fit"], self.criterion)])
        if self.errors == "auto" and (reason := why_not_maximised(best)):
            click.echo(f"Note: there are no standard errors, since {reason}", err=True)
        elif self.errors != "none":
            options: dict[str, Any] = {
                "kind": self.errors,
                "level": self.level,
                "n_replicates": self.replicates or N_RESAMPLES,
            }
            tables["estimates"] = paper.noting(
                partial(
                    zoo.standard_errors, best, data.X, data.y, random_state=task.seed, **options, **weights
                )
            )
        return best, tables | paper.checks_of(Study.of(best, data.X, **weights)) | self._third_step(
            best, data, weights
        )

    def _third_step(
        self, model: "AnyEstimator", data: "Divided", weights: dict[str, Any]
    ) -> dict[str, "pd.DataFrame"]:
        import zoo

        if not self.predictors and not self.outcomes:
            return {}
        others = data.others.assign(
            **{name: data.others[name].convert_dtypes().astype("category") for name in self.nominal}
        )
        covariates, outcomes = (
            others[list(dict.fromkeys(names))] for names in (self.predictors, self.outcomes)
        )
        options: dict[str, Any] = {
            name: getattr(self, name) for name in ("correction", "assignment", "reference", "level")
        }
        return zoo.three_step(
            model, data.X, covariates=covariates, outcomes=outcomes, **options, **weights
        ).tables()


def _models(task: Task, components: str | None) -> list["AnyEstimator"]:
    from zoo.basics.arguments import require_integer

    if (saved := task.saved(also_given=components is not None)) is not None:
        return [saved]
    estimator = task.estimator()
    set_already = components is None and "n_components" in dict(map(options.setting, task.settings))
    sizes = (
        [estimator.n_components] if set_already else options.listed(f"k={components or USUAL_COMPONENTS}")[1]
    )
    for size in sizes:
        require_integer("-k", size)
    return [estimator.unfitted(n_components=size) for size in sorted(set(sizes))]


def _print(
    best: "AnyEstimator", tables: dict[str, "pd.DataFrame"], criterion: str | None, as_json: bool
) -> None:
    from zoo.estimators.summary import count_components
    from zoo.evaluation.publishing.paper import for_reading

    n_components = count_components(best)
    notes = [note for table in tables.values() for note in table.attrs.get("notes", [])]
    for note in notes:
        click.echo(f"Warning: {note}", err=True)
    if remark := tables["fit"].attrs.get("remark"):
        click.echo(f"Note: {remark}", err=True)
        notes.append(remark)
    if as_json:
        errors = tables["estimates"].attrs["kind"] if "estimates" in tables else None
        about = {"components": n_components, "criterion": criterion, "errors": errors, "notes": notes}
        options.print_json(
            about | {name: options.records(table.reset_index()) for name, table in tables.items()}
        )
        return
    for name, whole in tables.items():
        title, table = for_reading(name, whole, best)
        text = table.to_string(float_format=_number, na_rep="", line_width=WIDTH if name == "fit" else None)
        click.echo("\n".join([title, *map(str.rstrip, text.splitlines()), ""]))
        if name == "fit" and criterion:
            click.echo(f"By {criterion}, the best number of components is {n_components}.\n")


def _number(value: float) -> str:
    return f"{value:.3f}" if value == 0 or 0.0005 <= abs(value) < 1e9 else f"{value:.1e}"
