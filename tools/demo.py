"""A short tour, on data that comes with the package. Run it with `make demo`."""

from pathlib import Path
from textwrap import fill

import pandas as pd

import zoo

REPORT = Path("build", "demo.html")


def say(text: str) -> None:
    print(f"\n{fill(text, 88)}\n", flush=True)


def show(table: pd.DataFrame, digits: int = 1) -> None:
    print(table.to_string(float_format=f"{{:.{digits}f}}".format), flush=True)


penguins = zoo.datasets.load("penguins")
X = penguins.X[["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]].dropna()
species = penguins.y[X.index].rename("species")

say(
    f"1. How many kinds of penguin? We have four measurements of {len(X)} birds, and hide their species. "
    "We fit one to six Gaussian groups. The smallest BIC wins."
)
found = zoo.select(zoo.GaussianMixture(), X, covariance_type="full", n_components=range(1, 7))
show(found.table.set_index("n_components").sort_index()[["bic"]].T.rename_axis(columns="groups"), 0)

model = found.best_
say(f"2. The winner has {model.n_components} groups. This is the typical bird of each.")
show(pd.DataFrame(model.means_, columns=X.columns).rename_axis(columns="group"))

say("Here are the groups beside the species, which the model never saw.")
show(pd.crosstab(pd.Series(model.labels_, X.index, name="group"), species))

say(
    "3. Can the fit be trusted? Fast hand-written code made it. We hold that code to the model's "
    "definition, which is a short Pyro program."
)
validation = zoo.validate(model, X)
if not validation.passed:
    raise SystemExit(str(validation))
print(f"All {len(validation.table)} checks passed. `zoo show gaussian-mixture` prints the program.")

say(
    "4. Would another method do better? Each is fitted to four fifths of the birds. The score is the log "
    "density of the others' measurements, so higher is better."
)
compared = zoo.compare(model, X, methods=["em", "variational", "gibbs"]).table.set_index("method")
show(compared[["held_out", "seconds"]].rename(columns={"held_out": "score"}).rename_axis(None), 2)

REPORT.parent.mkdir(exist_ok=True)
zoo.report(model, X, species, REPORT)
say(
    f"5. Open {REPORT} in a browser to see the groups. To go on, `zoo tutorials course` writes the "
    "tutorials out as notebooks."
)
