import pytest

from ase_reks import read_geometry


@pytest.fixture
def read(tmp_path):
    def read(content, name="mein Molekül @2.xyz", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_geometry(path, **options)

    return read
