"""Run the slips. Each fit is made in a process of its own, which imports a changed copy of one file."""

import importlib
import importlib.util
import multiprocessing
import os
import random
import re
import sys
import tempfile
import warnings
from collections import Counter
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from tools.mutants.slips import SLIPS, Slip

ROOT = Path(__file__).parent.parent.parent
LIBRARIES = (
    "numba",
    "pandas",
    "pyro",
    "sklearn.linear_model",
    "sklearn.mixture",
    "scipy.stats",
    "torch._dynamo",
)


class Outcome(NamedTuple):
    numbers: np.ndarray | None  # the fit's results and predictions; None if it raised
    failed: list[str]  # the checks


class Planted(MetaPathFinder):
    """The copy is in a folder of its own, so that Numba's cache of the real file is left alone."""

    def __init__(self, slip: Slip, folder: str) -> None:
        self.name, self.path = slip.file.removesuffix(".py").replace("/", "."), Path(folder, "slip.py")
        self.path.write_text((ROOT / slip.file).read_text().replace(slip.right, slip.wrong))

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return importlib.util.spec_from_file_location(name, self.path) if name == self.name else None


def attempt(task: Slip | str) -> Outcome:
    """Given only a job's name, it fits that with the right code."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if isinstance(task, Slip):
            sys.meta_path.insert(0, Planted(task, folder))
        import zoo
        from tools.mutants.jobs import JOBS

        estimator, X, y, weights = JOBS[task if isinstance(task, str) else task.job]()
        try:
            fit = estimator.set_params(random_state=0, n_jobs=1).fit(X, y, weights)
            found = [
                *fit.model_.results(fit.fitted_parameters()).values(),
                fit.objective_,
                fit.predict_proba(X),
            ]
            found += [fit.score_samples(X), fit.outcome_names().get_indexer(fit.predict(X))]
            found += [fit.outcome_names().get_indexer(getattr(fit, "labels_", []))]
            found += list(getattr(fit, "posterior_std_", {}).values())
        except Exception:  # a slip may raise anything
            return Outcome(None, [])
        numbers = np.concatenate([np.ravel(each) for each in found])
        if isinstance(task, str):
            return Outcome(numbers, [])
        table = zoo.validate(fit, X, y, weights).table
        return Outcome(numbers, list(table.index[~table["passed"]]))


def verdict(right: Outcome, wrong: Outcome) -> str:
    if wrong.numbers is None:
        return "crashed"
    if wrong.failed:
        return "caught"
    return "harmless" if np.allclose(wrong.numbers, right.numbers, rtol=1e-9, atol=1e-9) else "MISSED"


@click.command()
@click.argument("pattern", default="")
@click.option("--sample", type=int, help="Try only this many, chosen by the seed.")
@click.option("--seed", default=0, show_default=True)
def main(pattern: str, sample: int | None, seed: int) -> None:
    """Plant each slip whose file or job matches PATTERN. Exits 1 if one changes a result and is not
    caught."""
    for slip in (slip for slip in SLIPS if (ROOT / slip.file).read_text().count(slip.right) != 1):
        raise click.ClickException(f"{slip.file} should have {slip.right!r} once; bring the slip up to date.")
    slips = [slip for slip in SLIPS if re.search(pattern, f"{slip.file} {slip.job} {slip.wrong}")]
    slips = slips if sample is None else random.Random(seed).sample(slips, sample)
    os.environ["OMP_NUM_THREADS"] = "1"
    for library in LIBRARIES:  # once for all the processes; the zoo itself must not be imported yet
        importlib.import_module(library)
    jobs, verdicts, catches, alone = (
        sorted({slip.job for slip in slips}),
        Counter[str](),
        Counter[str](),
        Counter[str](),
    )
    with multiprocessing.get_context("fork").Pool(maxtasksperchild=1) as pool:
        right = dict(zip(jobs, pool.map(attempt, jobs, 1), strict=True))
        for slip, outcome in zip(slips, pool.imap(attempt, slips), strict=True):
            verdicts[found := verdict(right[slip.job], outcome)] += 1
            kinds = {re.sub(r"(recovery|merg\w+) of .*|,.*", r"\1", name) for name in outcome.failed}
            catches.update(kinds)
            alone.update(kinds if len(kinds) == 1 else ())
            change = (slip.wrong or f"no {slip.right.strip()}").strip().splitlines()[0]
            click.echo(
                (
                    f"{found:8} {slip.file} ({slip.job}): {change[:60]}\n{'':9}{'; '.join(outcome.failed)}"
                ).rstrip()
            )
    click.echo(f"\n{len(slips)} slips: {', '.join(f'{count} {name}' for name, count in verdicts.items())}.")
    for kind, count in catches.most_common():
        click.echo(f"  {kind}: {count}, and {alone[kind]} by itself")
    sys.exit(bool(verdicts["MISSED"]))


if __name__ == "__main__":
    main()
