import numpy as np
import pytest

from ase_reks.errors import BadInput
from ase_reks.files.archives import Archive

NAMED, BARE = Archive("notes", 2, "notes", "write them again"), Archive(None, 2, "notes", "write them again")


def test_arrays_and_header_come_back_from_exactly_the_given_name(tmp_path):
    NAMED.save(tmp_path / "a.dat", {"x": np.arange(3)}, job={"steps": np.int64(4)})
    header, arrays = NAMED.load(tmp_path / "a.dat")
    assert header == {"format": "notes", "version": 2, "job": {"steps": 4}}
    assert list(arrays) == ["x"] and arrays["x"].tolist() == [0, 1, 2]


@pytest.mark.parametrize("archive", [NAMED, BARE])
def test_older_versions_open_and_all_else_is_refused_with_a_cure(archive, tmp_path):
    for version in (1, 3):
        Archive(archive.name, version, "", "").save(tmp_path / str(version), {})
    Archive("other", 1, "", "").save(tmp_path / "other", {})
    (tmp_path / "cut").write_bytes((tmp_path / "1").read_bytes()[:60])
    np.savez(tmp_path / "pickled.npz", format=2, x=np.array([{}]))
    assert archive.load(tmp_path / "1")[0]["version"] == 1
    with pytest.raises(BadInput, match="upgrade"):
        archive.load(tmp_path / "3")
    for name in ("other", "cut", "pickled.npz", "absent"):
        with pytest.raises(BadInput, match=f"{name}.*write them again"):
            archive.load(tmp_path / name)
