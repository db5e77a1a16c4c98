"""NumPy, MATLAB and HDF5 measurements."""

import io
import pickle
import signal
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
from gnuradio.fddcsi.files.measurement import read_measurement
from support.measurements import CARRIER, SPACING, assert_holds, channel, frequencies, noise, save

H = np.stack([channel(), 2j * channel(), channel() + 1])
BAND = {"carrier": CARRIER, "subcarrier_spacing": SPACING}


def read_array(tmp_path, array, **options):
    np.save(tmp_path / "a.npy", array)
    return read_measurement(tmp_path / "a.npy", **BAND | options)


def save_v73(path, **arrays):
    """As MATLAB does: a 512-byte preamble, axes reversed, and complex numbers as records."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            values = np.atleast_2d(value).T
            if np.iscomplexobj(values):
                values = np.rec.fromarrays([values.real, values.imag], names="real,imag")
            file.create_dataset(name, data=values, compression="gzip")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def test_our_own_layout_needs_no_options(tmp_path):
    valid = np.arange(64) % 32 > 2
    result = read_measurement(save(tmp_path / "a.npz", H, valid=valid, tx_index=np.arange(3)))
    assert_holds(result, H * valid[:, None])
    assert result.element_spacing is None and "--element-spacing" in result.notes[0]
    result = read_measurement(save(tmp_path / "a.npz", H, element_spacing_m=0.05), carrier=5e9)
    assert (result.element_spacing, result.carrier, result.notes) == (0.05, 5e9, ())


def test_zeros_and_nan_are_both_null_tones(tmp_path):
    stored, expected = H.copy(), H.copy()
    stored[:, :3], stored[:, 60:], stored[1, 20, 2] = 0, np.nan, np.nan
    expected[:, :3] = expected[:, 60:] = expected[1, 20] = 0
    result = read_array(tmp_path, stored)
    assert_holds(result, expected)
    assert result.valid.sum(axis=1).tolist() == [57, 56, 57]


@pytest.mark.parametrize(
    "stored, axes, expected",
    [
        (H, None, H),
        (H[0], None, H[0]),
        (H[0, :, 0], None, H[0, :, :1]),
        (H[0, :, :1].T, None, H[0, :, :1]),
        (np.asfortranarray(H.astype(">c16")), None, H),
        (H.T, "antenna,subcarrier,snapshot", H),
        (H.T, "element,frequencies,packets", H),
        (H[:, :, :1], None, H[:, :, :1]),
        (H[0].T[:, None], "Antennas, Subcarriers", H[0]),
        (H[:, :, 0], "snapshot,subcarrier", H[:, :, :1]),
        (np.stack([H, H], 3), "snapshot,subcarrier,antenna,snapshot", H.repeat(2, 0)),
        (np.stack([H[0].real, H[0].imag], 2), "subcarrier,antenna,complex", H[0]),
    ],
)
def test_axis_orders(tmp_path, stored, axes, expected):
    assert_holds(read_array(tmp_path, stored, axes=axes), expected)


@pytest.mark.parametrize(
    "stored, options, message",
    [
        (H[0].T, {}, "--axes antenna,subcarrier"),
        (H[0, :4], {}, "--axes"),
        (channel(32, 64).T[None].repeat(3, 0), {}, "--axes snapshot,antenna,subcarrier"),
        (channel(8, 64).T, {}, "--axes antenna,subcarrier"),
        (channel(64, 1).T.repeat(100, 0), {}, "--axes snapshot,subcarrier"),
        (channel(30, 3).T[None].repeat(500, 0), {}, "--axes"),
        (H.transpose(1, 2, 0), {}, "--axes subcarrier,"),
        (H, {"axes": "subcarrier,antenna"}, "names 2 axes"),
        (H, {"axes": "snapshot,subcarrier,antena"}, "nearest known one is 'antenna'"),
        (abs(H), {}, "must be complex"),
        (H, {"carrier": None}, "give --carrier"),
        (H, {"carrier": 3.5}, "--carrier 3.5GHz"),
        (H, {"carier": 3.5e9}, "nearest known one is 'carrier'"),
        (H * 0, {}, "zero or NaN on every tone"),
        (H * 1e60, {}, "too large"),
        (H * [1, 1, np.nan, 1], {}, "antenna 2"),
        (np.zeros((0, 64, 4), complex), {}, "too few values"),
    ],
)
def test_what_is_unclear_names_the_cure(tmp_path, stored, options, message):
    with pytest.raises(ValueError, match=message):
        read_array(tmp_path, stored, **options)


@pytest.mark.parametrize("guard, dc", [(6, 1), (0, 1), (0, 0)])
def test_fft_order_is_noticed_but_never_assumed(tmp_path, guard, dc):
    h = channel(256) + noise((256, 4), 1e-3)
    h[:guard] = h[256 - guard :] = h[128 : 128 + dc] = 0
    assert_holds(read_array(tmp_path, h), h)
    shifted = np.fft.ifftshift(h, axes=0)
    with pytest.raises(ValueError, match="--fft-order"):
        read_array(tmp_path, shifted)
    assert_holds(read_array(tmp_path, shifted, fft_order=True), h)
    assert_holds(read_array(tmp_path, shifted, fft_order=False), shifted)


def test_a_list_of_frequencies_places_each_tone(tmp_path):
    order = np.random.default_rng(0).permutation(np.delete(np.arange(63), [30, 31]))
    expected = channel(63)
    np.savez(tmp_path / "a.npz", H=expected[order], f=frequencies(63)[order] / 1e9)
    expected[30:32] = 0
    with pytest.raises(ValueError, match="--frequency-unit"):
        read_measurement(tmp_path / "a.npz")
    assert_holds(read_measurement(tmp_path / "a.npz", frequency_unit="GHz"), expected)
    np.savez(tmp_path / "a.npz", H=H[0], f=np.geomspace(1e9, 1.4e9, 64))
    with pytest.raises(ValueError, match="not evenly spaced"):
        read_measurement(tmp_path / "a.npz")


def test_unknown_keys_name_the_nearest(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, left=H, right=-H, centr_freq_hz=CARRIER, subcarrier_spacing_hz=SPACING)
    with pytest.raises(ValueError, match=r"--key from: left \(3, 64, 4\), right"):
        read_measurement(path)
    with pytest.raises(ValueError, match="nearest known one is 'right'"):
        read_measurement(path, key="rihgt")
    with pytest.raises(ValueError, match=r"'centr_freq_hz'; the nearest .* 'center_freq_hz'"):
        read_measurement(path, key="right")
    assert_holds(read_measurement(path, key="right", carrier=CARRIER), -H)


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_files(tmp_path, compressed):
    path = tmp_path / "a.mat"
    others = {"title": "lab", "cell": np.array([[1, "a"]], object), "empty": np.ones((0, 3))}
    scipy.io.savemat(path, others | {"CTF": H, "freq": frequencies(64)}, do_compression=compressed)
    assert_holds(read_measurement(path), H)
    fields = {"h": H[0].astype("F"), "center_freq_hz": CARRIER, "subcarrier_spacing_hz": 312500}
    scipy.io.savemat(path, {"run": {"one": others | fields}}, do_compression=compressed)
    assert_holds(read_measurement(path), H[0])


def test_matlab_v73_is_transposed_and_plain_hdf5_is_not(tmp_path):
    save_v73(tmp_path / "a.mat", **{"run/H": H, "run/freq": frequencies(64)})
    assert_holds(read_measurement(tmp_path / "a.mat"), H)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["csi"], file["frequency_hz"] = H, frequencies(64)
    assert_holds(read_measurement(tmp_path / "a.h5"), H)


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "b.npy", "b.s2p"])
def test_nothing_is_unpickled(tmp_path, name):
    np.save(tmp_path / "a.npy", np.array([Tripwire()] * 4))
    np.savez(tmp_path / "a.npz", h=np.array([Tripwire()] * 4))
    for plain in ("b.npy", "b.s2p"):
        (tmp_path / plain).write_bytes(pickle.dumps(Tripwire()))
    with pytest.raises(ValueError, match="pickled"):
        read_measurement(tmp_path / name, **BAND)


def npy_header(shape):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c8", "fortran_order": False, "shape": shape}
    )
    return header.getvalue()


def lying_npy(path, shape):
    path.write_bytes(npy_header(shape) + bytes(64))


def lying_npz(path, shape):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("h.npy", npy_header(shape) + bytes(1 << 22))


def lying_hdf5(path, shape):
    with h5py.File(path, "w") as file:
        file.create_dataset("h", shape, np.complex64, compression="gzip")


def lying_matlab(path, shape):
    description = struct.pack("<4I 2I3I4x I4s", 6, 8, 0x807, 0, 5, 12, *shape, 1 << 16 | 1, b"h")
    matrix = struct.pack("<2I", 14, 1 << 31) + description + struct.pack("<2I", 7, 1 << 28)
    packed = zlib.compress(matrix + bytes(64))
    head = b"MATLAB 5.0".ljust(124) + b"\x00\x01IM" + struct.pack("<2I", 15, len(packed))
    path.write_bytes(head + packed)


@pytest.mark.parametrize("write", [lying_npy, lying_npz, lying_hdf5, lying_matlab])
@pytest.mark.parametrize(
    "shape, message",
    [
        ((1, 10**6, 4), "1000000 subcarriers are over the limit"),
        ((1, 4096, 2048), "2048 antennas are over the limit"),
        ((10**6, 1200, 4), "bytes are over the limit"),
        ((20000, 1200, 4), "cut short|never written"),
    ],
)
def test_large_claims_are_refused_without_allocating(tmp_path, write, shape, message):
    write(tmp_path / "a", shape)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            read_measurement(tmp_path / "a", axes="snapshot,subcarrier,antenna", **BAND)
        assert tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()


def test_hdf5_cannot_pull_in_other_files(tmp_path):
    H.tofile(tmp_path / "other")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("h", H.shape, H.dtype, external=[(tmp_path / "other", 0, H.nbytes)])
    with pytest.raises(ValueError, match="other files"):
        read_measurement(tmp_path / "a.h5", **BAND)


def test_a_crash_in_the_hdf5_library_is_an_error(tmp_path, monkeypatch):
    save_v73(tmp_path / "a.mat", h=H)
    monkeypatch.setattr(h5py, "File", lambda *arguments: signal.raise_signal(signal.SIGKILL))
    with pytest.raises(ValueError, match="damaged"):
        read_measurement(tmp_path / "a.mat", **BAND)


WRITERS = {
    "a.npy": lambda path, h: np.save(path, h),
    "a.npz": lambda path, h: np.savez_compressed(path, h=h),
    "a.mat": lambda path, h: scipy.io.savemat(path, {"s": {"h": h}}),
    "b.mat": lambda path, h: scipy.io.savemat(path, {"h": h}, do_compression=True),
    "c.mat": lambda path, h: save_v73(path, h=h),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_gives_an_error_that_names_it(tmp_path, name):
    path, random = tmp_path / name, np.random.default_rng(0)
    WRITERS[name](path, channel(8, 2))
    whole = path.read_bytes()
    trials = 12 if name == "c.mat" else 40  # each opening of HDF5 forks
    for length in range(0, len(whole) - 1, len(whole) // trials):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=name):
            read_measurement(path, **BAND)
    for _ in range(2 * trials):
        altered = bytearray(whole)
        altered[random.integers(len(whole))] = random.integers(256)
        path.write_bytes(altered)
        try:
            assert np.isfinite(read_measurement(path, **BAND).h).all()
        except ValueError as error:
            assert name in str(error)
