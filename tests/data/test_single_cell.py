"""10x Genomics folders and AnnData files. The latter are written here by the format's specification."""

import gzip
import io
import sys

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import mmwrite

import zoo
from zoo.basics.extras import MissingExtraError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

COUNTS = np.array([[3, 0, 1, 0], [0, 2, 0, 90], [5, 0, 0, 70]])  # cells x genes
SYMBOLS, NAMES = ["CD3E", "TBCE", "TBCE", "NA"], ["CD3E", "TBCE", "TBCE.1", "NA"]
CELLS = ["AAAC-1", "AAAG-1", "AAAT-1"]


def write_10x(folder, version=3, prefix="", types=("Gene Expression",) * 4, cells=CELLS):
    folder.mkdir(parents=True, exist_ok=True)
    mmwrite(
        matrix := io.BytesIO(), sparse.coo_array(COUNTS.T), comment='metadata_json: {"format_version": 2}'
    )
    lines = [f"ENSG{n}\t{symbol}" for n, symbol in enumerate(SYMBOLS)]
    if version == 3:
        lines = [f"{line}\t{kind}" for line, kind in zip(lines, types, strict=True)]
    files = {
        "matrix.mtx": matrix.getvalue(),
        "features.tsv" if version == 3 else "genes.tsv": "\n".join([*lines, ""]).encode(),
        "barcodes.tsv": "\n".join([*cells, ""]).encode(),
    }
    for name, content in files.items():
        if version == 3:
            (folder / f"{prefix}{name}.gz").write_bytes(gzip.compress(content))
        else:
            (folder / f"{prefix}{name}").write_bytes(content)


def assert_whole(table):
    assert_array_equal(table.toarray(), COUNTS)
    assert table.columns == NAMES
    assert table.attrs["documents"].tolist() == CELLS


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(("inside", "prefix"), [("", ""), ("", "GSM1_pbmc_"), ("filtered/hg19", "")])
def test_a_10x_folder_has_a_row_for_each_cell(version, inside, prefix, tmp_path):
    write_10x(tmp_path / inside, version, prefix)
    assert_whole(zoo.read(tmp_path))


def test_one_of_several_samples_is_read_by_its_matrix(tmp_path):
    write_10x(tmp_path, prefix="a_")
    write_10x(tmp_path, prefix="b_", cells=["x", "y", "z"])
    with pytest.raises(ValueError, match=r"2 matrices \('a_matrix.mtx.gz', 'b_matrix.mtx.gz'\)"):
        zoo.read(tmp_path)
    assert_whole(zoo.read(tmp_path / "a_matrix.mtx.gz"))
    assert_array_equal(zoo.read(tmp_path / "a_matrix.mtx.gz", format="matrix-market").toarray(), COUNTS.T)


def test_antibodies_are_not_genes(tmp_path):
    write_10x(tmp_path, types=["Gene Expression"] * 3 + ["Antibody Capture"])
    genes = zoo.read(tmp_path)
    assert_array_equal(genes.toarray(), COUNTS[:, :3])
    assert "and not 'Antibody Capture'" in genes.attrs["notes"][0]
    assert_array_equal(zoo.read(tmp_path, sheet="Antibody Capture").toarray(), COUNTS[:, 3:])


def test_a_broken_10x_folder_is_named(tmp_path):
    write_10x(tmp_path, cells=CELLS[:2])
    with pytest.raises(ValueError, match=r"3 columns, but barcodes\.tsv\.gz has 2 lines"):
        zoo.read(tmp_path)
    (tmp_path / "barcodes.tsv.gz").unlink()
    with pytest.raises(ValueError, match=r"no barcodes\.tsv beside"):
        zoo.read(tmp_path)


def write_matrix(file, key, matrix, layout):
    if layout == "dense":
        file[key] = matrix
        return
    stored = sparse.coo_array(matrix).asformat(layout)
    group = file.create_group(key)
    group.attrs.update({"encoding-type": f"{layout}_matrix", "shape": matrix.shape})
    group.update(data=stored.data, indices=stored.indices, indptr=stored.indptr)


def write_h5ad(path, layout):
    with h5py.File(path, "w") as file:
        write_matrix(file, "X", COUNTS, layout)
        write_matrix(file, "layers/doubled", 2 * COUNTS, layout)
        write_matrix(file, "raw/X", COUNTS[:, :2], layout)
        file["obsm/X_pca"] = COUNTS[:, :2] / 2
        file.update({"var/symbol": SYMBOLS, "raw/var/_index": ["p", "q"], "obs/depth": COUNTS.sum(1)})
        file.update({"obs/_index/values": CELLS, "obs/_index/mask": [False] * 3})
        file.update({"obs/type/codes": [1, 0, -1], "obs/type/categories": ["B", "T"]})
        file["obs"].attrs.update({"_index": "_index", "column-order": ["type", "depth"]})
        file["var"].attrs["_index"] = "symbol"
        file["raw/var"].attrs["_index"] = "_index"
    return path


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_a_sparse_h5ad_file(layout, tmp_path):
    path = write_h5ad(tmp_path / "a.h5ad", layout)
    assert_whole(table := zoo.read(path))
    assert (table.labels, table.attrs["set_aside"]) == (None, ["type", "depth"])
    assert zoo.read(path, keep="type").labels.tolist() == ["T", "B", None]
    assert_array_equal(zoo.read(path, sheet="doubled").toarray(), 2 * COUNTS)
    assert zoo.read(path, sheet="raw").columns == ["p", "q"]
    assert zoo.read(path, sheet="X_pca").loc["AAAT-1"].to_dict() == {"X_pca0": 2.5, "X_pca1": 0}


def test_a_dense_h5ad_file(tmp_path):
    frame = zoo.read(write_h5ad(tmp_path / "a.h5ad", "dense"), keep="type")
    assert (list(frame), list(frame.index)) == ([*NAMES, "type"], CELLS)
    assert_array_equal(frame[NAMES], COUNTS)
    assert frame["type"].cat.codes.tolist() == [1, 0, -1]


def test_an_h5ad_file_of_records(tmp_path):
    """As anndata wrote them before version 0.7."""
    with h5py.File(tmp_path / "a.h5ad", "w") as file:
        stored = sparse.csr_array(COUNTS)
        file.create_group("X").attrs.update(h5sparse_format="csr", h5sparse_shape=COUNTS.shape)
        file["X"].update(data=stored.data, indices=stored.indices, indptr=stored.indptr)
        file["obs"] = np.array(list(zip(CELLS, [1, 0, 1], strict=True)), [("index", "S6"), ("type", "i1")])
        file["var"] = np.array([(symbol,) for symbol in SYMBOLS], [("index", "S4")])
        file["uns/type_categories"] = ["B", "T"]
    assert_whole(table := zoo.read(tmp_path / "a.h5ad", keep="type"))
    assert table.labels.tolist() == ["T", "B", "T"]


def test_a_broken_h5ad_file_is_named(tmp_path, monkeypatch):
    path = write_h5ad(tmp_path / "a.h5ad", "csr")
    with pytest.raises(ValueError, match="no matrix 'counts'; choose 'X', 'raw', 'doubled', 'X_pca'"):
        zoo.read(path, sheet="counts")
    with h5py.File(path, "a") as file:
        file["X/indices"][0] = 99
        file.create_dataset("layers/huge", (10**7, 10**7), "f4", chunks=(10, 10))
    with pytest.raises(ValueError, match="sparse matrix is damaged"):
        zoo.read(path)
    with pytest.raises(ValueError, match=r"needs about .* GB"):
        zoo.read(path, sheet="huge")
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match="cut short or damaged"):
        zoo.read(path)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(MissingExtraError, match=r"mixture-zoo\[h5ad\]"):
        zoo.read(path)


def test_the_command_takes_annotations_as_labels_and_names_the_cells(run, tmp_path):
    write_h5ad(tmp_path / "a.h5ad", "csr")
    write_10x(tmp_path / "counts")
    assert "with labels" in run("fit lda a.h5ad -k 2 --label depth -o a.zoo").err
    assert "only 'type', 'depth'" in run("fit lda a.h5ad -k 2 --label kind", 2).err
    assert [line.split(",")[0] for line in run("predict a.zoo counts").out.split()] == ["barcode", *CELLS]
