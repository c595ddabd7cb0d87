import datetime
import io
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import zoo
from tests.data.formats import COUNTS, FRAME, LABELS, TEXT_FORMATS, WORDS, WRITERS, write
from zoo.data.tables.identifiers import holds_dates


@pytest.fixture
def read(tmp_path):
    def call(name, text, **options):
        (tmp_path / name).write_text(text)
        return zoo.read(tmp_path / name, **options)

    return call


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", [*WRITERS, *(f"{name}.gz" for name in TEXT_FORMATS)])
def test_every_format_gives_the_same_numbers(name, tmp_path):
    data = zoo.read(write(tmp_path, name))
    assert_array_equal(data.toarray() if sparse.issparse(data) else data, COUNTS)


@pytest.mark.parametrize("model", ["lda", "gaussian-mixture", "naive-bayes-mixture"])
@pytest.mark.parametrize("name", WRITERS)
def test_the_command_fits_and_predicts_from_every_format(name, model, run, tmp_path):
    write(tmp_path, name)
    assert "6 rows; modelling 6 columns" in run(f"fit {model} {name} -k 2 -o m.zoo").err
    found = pd.read_csv(io.StringIO(run(f"predict m.zoo {name}").out))["component"].tolist()
    assert found in ([0, 0, 0, 1, 1, 1], [1, 1, 1, 0, 0, 0])


@pytest.mark.parametrize("name", ["a.xlsx", "blei.dat", "from1.txt"])
@pytest.mark.thorough
def test_the_other_commands_read_the_same_way(name, run, tmp_path):
    write(tmp_path, name)
    assert "n_components=2" in run(f"select multinomial-mixture {name} -k 1,2").out
    assert "held_out" in run(f"compare multinomial-mixture {name} -k 2 --method em --cv 3").out
    assert "Wrote" in run(f"report multinomial-mixture {name} -k 2").err


@pytest.mark.parametrize("name", ["docword.txt", "blei.dat"])
def test_a_vocabulary_beside_the_file_names_the_words(name, tmp_path):
    model = zoo.LDA(2, random_state=0).fit(zoo.read(write(tmp_path, name)))
    assert set(model.top_words(1)[1]) == {"dog", "tax"}


def test_sparse_columns_are_matched_by_name(read, tmp_path):
    table = zoo.read(write(tmp_path, "from1.txt"))
    assert_array_equal(table.labels, LABELS)
    model = zoo.PoissonMixture(2, random_state=0).fit(table)
    with pytest.warns(UserWarning, match="not seen in training are left out: 'x0', 'x9'"):
        found = model.score_samples(read("b.svm", "1 0:7 2:3 9:1\n"))
    assert_allclose(found, model.score_samples([[0, 3, 0, 0, 0, 0]]))
    with pytest.raises(ValueError, match="none of the model's columns"):
        zoo.PoissonMixture().fit(FRAME).predict(table)


def test_minus_one_is_a_class_in_svmlight(run, tmp_path):
    run(f"fit dlda {write(tmp_path, 'from0.svm')} -k 2 -s n_init=1 -o m.zoo")
    run("fit poisson-mixture from0.svm -k 2 -o unlabelled.zoo")
    assert zoo.load("m.zoo").classes_.tolist() == ["-1", "1"]
    assert not hasattr(zoo.load("unlabelled.zoo"), "classes_")


def test_a_matrix_of_words_by_documents_is_transposed(tmp_path):
    scipy.io.mmwrite(tmp_path / "a.mtx", sparse.coo_array(COUNTS[:4].T))
    (tmp_path / "words").write_text("\n".join(WORDS))
    table = zoo.read(tmp_path / "a.mtx", vocabulary=tmp_path / "words")
    assert (table.columns, table.toarray().tolist()) == (WORDS, COUNTS[:4].tolist())


@pytest.mark.parametrize("kind", [np.array, sparse.coo_array])
@pytest.mark.parametrize(("symmetry", "sign"), [("symmetric", 1), ("skew-symmetric", -1)])
def test_half_of_a_symmetric_matrix(kind, symmetry, sign, tmp_path):
    scipy.io.mmwrite(tmp_path / "a.mtx", kind(COUNTS + sign * COUNTS.T), symmetry=symmetry)
    assert_array_equal(zoo.read(tmp_path / "a.mtx").toarray(), COUNTS + sign * COUNTS.T)


@pytest.mark.parametrize(
    "text",
    [
        "cat dog pet\n\ntax law court\n",
        'Well, he said "no\n\nIt rained, and then, at last, it stopped.\n',
        "Yes, the cat sat down\n\nNo, the dog ran off\n",
        "我喜欢在北京大学学习\n\n东京的天气非常好\n",
    ],
)
def test_one_document_a_line(read, text):
    assert read("a.txt", text)["text"].tolist() == text.splitlines()


def test_a_table_of_sentences_is_still_a_table(read):
    assert list(read("a.txt", "review,stars\nA fine old film to see,5\nNot one for me at all,1\n")) == [
        "review",
        "stars",
    ]
    assert read("a.csv", "one\ntwo\n", format="lines")["text"].tolist() == ["one", "two"]


def test_a_workbook_as_people_make_it(tmp_path):
    table = pd.DataFrame({"id": [7, 9], "day": [datetime.datetime(2024, 1, 31)] * 2, "size": [1.234, "n/a"]})
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame().to_excel(book, sheet_name="blank")
        table.to_excel(book, sheet_name="plants", startrow=3, startcol=2, index=False)
        book.sheets["plants"]["A1"] = "Field survey"
        FRAME.to_excel(book, sheet_name="counts", index=False)
    found = zoo.read(tmp_path / "a.xlsx")
    assert found.fillna(-1).to_dict() == {
        "day": {7: "2024-01-31", 9: "2024-01-31"},
        "size": {7: 1.234, 9: -1},
    }
    assert "read the sheet 'plants'" in found.attrs["notes"][0]
    assert_array_equal(zoo.read(tmp_path / "a.xlsx", sheet="counts"), COUNTS)
    with pytest.raises(ValueError, match=r"no sheet called 'count'.*'counts'"):
        zoo.read(tmp_path / "a.xlsx", sheet="count")


def test_a_missing_extra_is_named(run, tmp_path, monkeypatch):
    write(tmp_path, "a.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "pip install 'mixture-zoo[excel]'" in run("fit lda a.xlsx", 2).err


def test_archives_of_arrays(tmp_path):
    np.savez(tmp_path / "a.npz", X=COUNTS, y=list("aaabbb"))
    assert zoo.read(tmp_path / "a.npz")["label"].tolist() == list("aaabbb")
    np.savez(tmp_path / "a.npz", first=COUNTS, second=COUNTS[:2])
    assert zoo.read(tmp_path / "a.npz", sheet="second").shape == (2, 6)
    with pytest.raises(ValueError, match="'first', 'second'; choose one"):
        zoo.read(tmp_path / "a.npz")
    np.savez(tmp_path / "a.npz", format="csr", shape=[1, 2], data=[1.0], indices=[10**7], indptr=[0, 1])
    with pytest.raises(ValueError, match="sparse matrix is damaged"):
        zoo.read(tmp_path / "a.npz")
    np.save(tmp_path / "a.npy", np.array([print], dtype=object))
    with pytest.raises(ValueError, match="pickled objects"):
        zoo.read(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("name", "text", "options"),
    [
        ("a.csv", "timestamp,rating,movieId,userId\n9,5,10,1\n9,0,20,1\n9,3,10,2\n", {"format": "ratings"}),
        ("u.data", "1\t10\t5\t881250949\n1\t20\t0\t881250950\n2\t10\t3\t881250951\n", {"format": "ratings"}),
        ("ratings.dat", "1::10::5::978300760\n1::20::0::978300760\n2::10::3::978300760\n", {}),
    ],
)
def test_ratings(read, name, text, options):
    cells = read(name, text, **options).over(["10", "20"])
    assert (cells.indptr.tolist(), cells.data.tolist()) == ([0, 2, 3], [5, 0, 3])


def test_the_command_knows_ratings_by_their_names(run, tmp_path):
    FRAME.rename_axis("user").melt(var_name="item", value_name="rating", ignore_index=False).to_csv("r.csv")
    assert "36 ratings by 6 users x 6 items" in run("fit mmnb r.csv -k 2 -o m.zoo").err
    assert run("predict m.zoo r.csv").out.startswith("user,component")
    assert "Wrote" in run("report m.zoo r.csv").err


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.mtx", "1 2 3\n", "does not start with"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1\n", "promises 2 values but"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 1\n0 1 1\n", "line 3 .* outside rows"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 1,5\n", "line 3 .* a value"),
        ("docword.txt", "2\n2\n2\n1 1 1\n1 3 1\n", "line 5 .* outside"),
        ("a.ldac", "2 0:1 1:1\n3 0:1\n", "line 2 promises 3 words but has 1"),
        ("a.svm", "1 1:2\n1 1:x\n", "line 2 .* column:value"),
        ("a.xlsx", "a,b\n1,2\n", "not an Excel workbook"),
        ("a.parquet", "a,b\n1,2\n", "not a Parquet file"),
        ("a.npy", "a,b\n1,2\n", "not in NumPy's format"),
        ("a.npz", "a,b\n1,2\n", "not an .npz archive"),
    ],
)
def test_errors_name_the_place(read, name, text, message):
    with pytest.raises(ValueError, match=message):
        read(name, text)


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        *(
            ("a", day, True)
            for day in ("2024-01-31", "31.01.2024", "1/31/24 9:05 PM", "Jan 31, 2024", "31-Jan-24")
        ),
        ("a", "2024-01-31T09:05:00+01:00", True),
        ("a", pd.Timestamp(0), True),
        ("order_date", 20240131, True),
        ("timestamp", 1706691900, True),
        ("price", 20240131, False),
        ("time", 12.5, False),
        ("a", "May", False),
        ("a", "10-20", False),
    ],
)
def test_dates_are_known(name, value, expected):
    assert holds_dates(pd.Series([value] * 3, name=name)) == expected


def test_ids_and_dates_are_never_modelled_silently(run, iris):
    days, codes = pd.date_range("2024-01-01", periods=150), np.random.default_rng(0).permutation(150) + 500
    extra = {"no": range(1, 151), "day": days, "name": [f"plant{n}" for n in codes], "tag": codes}
    iris.X.assign(**extra).to_csv("a.csv", index=False)
    said = run("fit gaussian-mixture a.csv -o m.zoo").err
    assert "left out 'no', 'name' (an ID); left out 'day' (dates)" in said
    assert "'tag' may be an ID, but is modelled" in said
    assert zoo.load("m.zoo").feature_names_in_.tolist() == [*iris.X, "tag"]
    assert "modelling 5 columns" in run("fit gaussian-mixture a.csv --keep no --drop tag").err
    assert "5 numeric" in run("fit gaussian-mixture flowers.csv --label kind --keep id -o m.zoo").err
    assert len(run("predict m.zoo flowers.csv").out.splitlines()) == 151
    with pytest.raises(ValueError, match=r"'day' must hold numbers, but holds dates"):
        zoo.GaussianMixture().fit(iris.X.assign(day=days))
    with pytest.warns(UserWarning, match="'day' holds dates"):
        zoo.NaiveBayesMixture().fit(iris.X.assign(day=days[:3].repeat(50)))


def test_stop_words_and_stemmer_from_the_command(run, tmp_path):
    (tmp_path / "a.txt").write_text("die Katzen und die Hunde\nder Hund und das Gesetz\n")
    (tmp_path / "stop").write_text("der\ndie\ndas\nund\n")
    assert (
        "2 rows; modelling the words"
        in run("fit lda a.txt -k 2 --stop-words stop --stemmer german -o m.zoo").err
    )
    assert zoo.load("m.zoo").encoding_.features == ["gesetz", "hund", "katz"]
