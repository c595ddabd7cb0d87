import pytest

from zoo import datasets
from zoo.data.text.usenet import message_text

MESSAGE = """Newsgroups: sci.space
From: ann@moon.example.edu (Ann)
Subject: Re: Lunar
 orbits

In article <1@sun.example.com> bob@sun.example.com (Bob) writes:
> Are they stable?
Few are; ask in sci.space or at hub!relay!ann or moon.example.edu today.
M9F]O8F%R9F]O8F%R9F]O8F%R9F]O8F%R9F]O8F%R9F]O8F%R9F]O8F%R9F]O
"""
PROSE = "Lunar\n orbits\nAre they stable?\nFew are; ask in or at or today."


def load(name):
    try:
        return datasets.load(name)
    except datasets.DatasetNotFoundError as error:
        pytest.skip(str(error))


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A machine with no data on it."""
    monkeypatch.setenv("ZOO_DATA", str(tmp_path / "data"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path


@pytest.mark.parametrize(
    ("name", "shape", "classes", "missing"),
    [
        ("iris", (150, 4), 3, 0),
        ("wine", (178, 13), 3, 0),
        ("wdbc", (569, 30), 2, 0),
        ("digits", (1797, 64), 10, 0),
        ("diabetes", (145, 3), 3, 0),
        ("ecoli", (336, 7), 8, 0),
        ("faithful", (272, 2), None, 0),
        ("glass", (214, 9), 6, 0),
        ("heart-cleveland", (303, 13), 5, 6),
        ("house-votes-84", (435, 16), 2, 392),
        ("ionosphere", (351, 34), 2, 0),
        ("penguins", (344, 7), 3, 19),
        ("segment", (2310, 19), 7, 0),
        ("sonar", (208, 60), 2, 0),
        ("vowel", (990, 10), 11, 0),
        ("vowel-context", (990, 13), 11, 0),
        ("classic3", (3891,), 3, 0),
        ("jester", (147_300, 3), None, 0),
    ],
)
def test_sizes_are_the_published_ones(name, shape, classes, missing):
    data = load(name)
    assert data.X.shape == shape
    assert data.X.isna().to_numpy().sum() == missing
    assert (None if data.y is None else data.y.nunique()) == classes
    assert data.y is None or data.y.index.equals(data.X.index)


@pytest.mark.usefixtures("home")
def test_iris_needs_no_files():
    iris = datasets.load("iris")
    assert iris.X.loc[0, "sepal_length"] == 5.1
    assert iris.y[0] == "setosa"
    assert repr(iris) == "<Dataset iris: 150 rows x 4 columns, 3 classes>"


def test_reuters_joins_title_and_text():
    reuters = load("reuters")
    assert reuters.X[1].startswith("BAHIA COCOA REVIEW\nShowers")
    assert reuters.extra["split"].value_counts().to_dict() == {"train": 9603, "test": 3299}
    assert reuters.extra.loc[1, "topics"] == ["cocoa"]
    assert reuters.y is None


def test_senators_describe_the_columns():
    senate = load("senate2003")
    assert senate.X.shape == (459, 101)
    assert list(senate.X.columns) == [*senate.extra.index, "Outcome"]
    assert set(senate.X.melt()["value"].dropna()) == {"Yea", "Nay"}


def test_newsgroups_do_not_give_their_label_away():
    news = load("newsgroups")
    assert (len(news.X), news.y.nunique()) == (19_997, 20)
    assert news.extra["raw"].str.contains("Newsgroups:").all()
    assert not any(group in text for group, text in zip(news.y, news.X, strict=True))


def test_a_message_keeps_its_subject_and_prose():
    assert message_text(MESSAGE) == PROSE


def test_unknown_name_lists_the_names():
    with pytest.raises(ValueError, match=r"'irs'.*classic3.*iris"):
        datasets.load("irs")


def test_zoo_data_comes_before_the_cache(home):
    for folder, waiting in (("cache/mixture-zoo", 70), ("data", 80)):
        (home / folder / "uci").mkdir(parents=True)
        (home / folder / "uci/faithful.csv").write_text(f"eruptions,waiting\n3.5,{waiting}\n")
        assert datasets.load("faithful").X["waiting"].tolist() == [waiting]


@pytest.mark.parametrize(
    ("name", "file"),
    [("faithful", "uci/faithful.csv"), ("glass", "uci/glass.csv"), ("newsgroups", "jsonl.gz and 19 more")],
)
def test_an_absent_set_says_what_to_put_where(home, name, file):
    with pytest.raises(datasets.DatasetNotFoundError) as error:
        datasets.load(name)
    assert f"{file} in {home / 'data'}" in str(error.value)


@pytest.mark.usefixtures("newcomer")
@pytest.mark.parametrize("name", datasets.names())
def test_a_newcomer_gets_the_set_or_its_address_or_is_told_that_there_is_none(name):
    kind = datasets.availability(name)
    if kind == "included":
        assert len(datasets.load(name).X) >= 150
        return
    expected = {"download": "ZOO_OFFLINE forbids.*https://", "no source": "has no source.*ZOO_DATA"}
    with pytest.raises(datasets.DatasetNotFoundError, match=expected[kind]):
        datasets.load(name)


@pytest.mark.usefixtures("newcomer")
def test_the_shipped_sets_are_whole_and_credited():
    penguins, senate = datasets.load("penguins"), datasets.load("senate2003")
    assert (penguins.X.shape, senate.X.shape) == ((344, 7), (459, 101))
    assert senate.extra["party"].value_counts().to_dict() == {"R": 51, "D": 48, "I": 1}
    credits = (datasets._SHIPPED / "CREDITS.md").read_text()
    files = [path.relative_to(datasets._SHIPPED).as_posix() for path in datasets._SHIPPED.glob("*/*")]
    assert len(files) == 3
    assert all(file in credits for file in files)


def test_the_command_marks_the_sets_that_have_no_source(run):
    assert "no source, so only from ZOO_DATA: diabetes, faithful, jester" in run("list").out
