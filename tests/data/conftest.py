import pytest

import zoo


@pytest.fixture
def read_as(tmp_path):
    """Writes text or bytes to a file of this name, and reads it."""

    def call(name, content, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return zoo.read(tmp_path / name, **options)

    return call
