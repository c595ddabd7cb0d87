"""The command on a survey platform's export."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import zoo

OPTIONS = ["Bus", "Car", "Ferry", "On foot", "Train", "Tram"]
ITEMS = [f"Which?: {option}" for option in OPTIONS]
FIT = "fit bernoulli-mixture survey.csv -k 2 -s n_init=1 -o a.zoo"


@pytest.fixture
def groups(run):
    """Writes a Qualtrics export, whole and in two unequal parts, and gives each respondent's group."""
    rng = np.random.default_rng(0)
    group = rng.random(150) < 0.4
    ticks = rng.random((150, 6)) < np.where(group[:, None], [0.9] * 3 + [0.1] * 3, [0.1] * 3 + [0.9] * 3)
    remarks = [" ".join(rng.choice(OPTIONS, 6)) if rng.random() < 0.4 else None for _ in group]
    table = pd.DataFrame(
        {
            "ResponseId": [f"R_{row}" for row in range(150)],
            "Duration (in seconds)": rng.lognormal(6, 1, 150).astype(int),
            "Finished": rng.integers(2, size=150),
            "RecipientEmail": [f"p{row}@example.org" for row in range(150)],
            "Which?": [",".join(np.array(OPTIONS)[row]) for row in ticks],
            "Remarks": remarks,
        }
    )
    for name, rows in {"survey": table, "part1": table[:-2], "part2": table[-2:]}.items():
        rows.to_csv(f"{name}.csv", index=False)
    return group


def modelled():
    return list(zoo.load("a.zoo").feature_names_in_)


def test_only_the_answers_are_modelled(run, groups):
    said = run(FIT).err
    assert "set aside the bookkeeping columns of Qualtrics" in said
    assert "'Remarks' (free text)" in said
    assert modelled() == ITEMS
    assert adjusted_rand_score(groups, zoo.load("a.zoo").labels_) > 0.85


@pytest.mark.usefixtures("groups")
def test_a_short_new_file_is_read_as_the_model_needs(run):
    run(f"{FIT} --keep Finished --drop RecipientEmail")
    assert modelled() == ["Finished", *ITEMS]
    whole = run("predict a.zoo survey.csv --id RecipientEmail").out.splitlines()
    assert run("predict a.zoo part2.csv --id RecipientEmail").out.splitlines()[1:] == whole[-2:]
    assert whole[-1].startswith("p149@example.org,")


@pytest.mark.usefixtures("groups")
@pytest.mark.parametrize("option", ["--covariates", "--weights", "--drop"])
def test_any_option_may_name_a_bookkeeping_column(option, run):
    assert "'Finished'" not in run(f"{FIT} {option} Finished").err.partition("set aside")[2].split(";")[0]
    assert len(run("predict a.zoo part2.csv").out.splitlines()) == 3


@pytest.mark.usefixtures("groups")
def test_every_shard_has_the_columns_of_the_first():
    shards = zoo.Shards("part*.csv", keep=["Finished"])
    assert [list(X) for X, _ in shards] == [["Finished", *ITEMS]] * 2
