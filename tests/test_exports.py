import subprocess
import sys

import pytest

import zoo


def test_every_listed_name_is_exported_and_no_other():
    assert {"LDA", "Target", "Wishart", "datasets"} <= set(zoo.__all__) <= set(dir(zoo))
    for name in zoo.__all__:
        assert getattr(zoo, name) is not None
    with pytest.raises(AttributeError, match="LSA"):
        zoo.LSA  # noqa: B018


def test_help_does_not_import_torch():
    code = "import sys; from zoo.cli import main; main(['--help']); sys.exit('torch' in sys.modules)"
    assert b"Usage" in subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
