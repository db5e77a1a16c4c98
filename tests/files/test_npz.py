import numpy as np
import pytest
from gnuradio.fddcsi.files.npz import read_npz


def test_arrays_of_every_plain_kind_come_back(tmp_path):
    arrays = {"h": np.asfortranarray([[1j, 2], [3, 4]]), "name": np.array("lab"), "no": np.ones(0)}
    np.savez_compressed(tmp_path / "a.npz", **arrays)
    np.testing.assert_equal(read_npz(tmp_path / "a.npz"), arrays)


def test_size_pickle_and_damage_are_refused(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, h=np.ones(100))
    with pytest.raises(ValueError, match="limit of 799 bytes"):
        read_npz(path, limit=799)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match=r"a\.npz: it is damaged"):
        read_npz(path)
    np.savez(path, h=np.array([{}]))
    with pytest.raises(ValueError, match="pickled"):
        read_npz(path)
