"""Tables with many more columns than the reader looks at closely."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    reals = pd.DataFrame(rng.normal(size=(25, 150)) * 10.0 ** rng.integers(-9, 9, 150)).add_prefix("real")
    whole = pd.DataFrame(rng.integers(-(2**62), 2**62, (25, 150)) >> rng.integers(62, size=150))
    gappy = reals.mask(rng.random(reals.shape) < 0.2).add_prefix("gappy_")
    return pd.concat([reals, whole.add_prefix("whole"), gappy], axis=1).assign(
        kind=rng.choice(["a", "b c", "d, e"], 25)
    )


@pytest.mark.parametrize(
    "style", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "na_rep": "NA"}, {"quoting": 1, "na_rep": "."}]
)
def test_every_value_comes_back_exactly(table, style, read_as):
    assert_frame_equal(read_as("a.csv", table.to_csv(index=False, **style)), table, check_exact=True)


def test_one_name_far_to_the_right_makes_a_header(table, read_as):
    spectra = table.iloc[:, :150].set_axis([*(f"{400.5 + n}" for n in range(149)), "fat"], axis=1)
    assert_frame_equal(read_as("a.csv", spectra.to_csv(index=False)), spectra)
    assert len(read_as("a.csv", spectra.to_csv(index=False, header=False))) == len(spectra)


def test_odd_columns_far_to_the_right_are_noticed(table, read_as):
    odd = table.assign(seen="2024-01-31", size=["1.5"] * 24 + ["tall"])
    with pytest.warns(UserWarning, match="'tall' on line 26 is not a number"):
        frame = read_as("a.csv", odd.to_csv(index=False))
    assert "dates or times: 'seen'" in frame.attrs["notes"]


@pytest.mark.parametrize(
    ("cell", "value"), [("9223372036854775807", 2**63 - 1), ("1" + "0" * 20, 1e20), ("+3", 3), ("-07", -7)]
)
def test_whole_numbers_at_the_edges(cell, value, read_as):
    assert read_as("a.csv", f"a,b\n{cell},1\n2,1\n")["a"].tolist() == [value, 2]
