"""Arrays as Wi-Fi tools, simulators, MATLAB and Octave lay them out, and what they state."""

import h5py
import numpy as np
import pytest
import scipy.io
from gnuradio.fddcsi import Array
from gnuradio.fddcsi.files import read_measurement
from support.measurements import CARRIER, SPACING, assert_holds, channel, frequencies, noise, save

H = channel()
BAND = {"carrier": CARRIER, "subcarrier_spacing": SPACING}
OURS = {"center_freq_hz": CARRIER, "subcarrier_spacing_hz": SPACING}
INTEL = np.r_[-28:-1:2, -1:28:2, 28]


def read(tmp_path, arrays, **options):
    np.savez(tmp_path / "a.npz", **arrays)
    return read_measurement(tmp_path / "a.npz", **options)


def read_mat(tmp_path, variables, **options):
    scipy.io.savemat(tmp_path / "a.mat", variables, do_compression=True)
    return read_measurement(tmp_path / "a.mat", **options)


def only(h, numbers):
    return h * np.isin(np.arange(len(h)) - len(h) // 2, numbers)[:, None]


def noted(measurement, words):
    return any(words in note for note in measurement.notes)


@pytest.mark.parametrize(
    "stated",
    [
        {"fc": CARRIER, "scs": SPACING},
        {"carrier_GHz": 3.5, "SubcarrierSpacing_kHz": 312.5},
        {"CarrierFreq": np.full(5, CARRIER), "SubcarrierBandwidth": SPACING},
        {"frequency": CARRIER, "frequencies": frequencies(64) - CARRIER},
        {"subcarriers": frequencies(64)},
        {"freq_axis_MHz": frequencies(64) / 1e6, "centre_frequency": CARRIER - SPACING / 2},
        {"frequency_hz": frequencies(64), "subcarrier_spacing_hz": SPACING / 4},
    ],
)
def test_the_band_under_other_names(tmp_path, stated):
    result = read(tmp_path, {"csi": H} | stated)
    assert_holds(result, H)
    assert not noted(result, "not used")


@pytest.mark.parametrize(
    "stated, message",
    [
        ({"fc": 3.5, "scs": SPACING}, r"--carrier \(its fc has no unit"),
        ({"fc": CARRIER, "SubcarrierSpacing": 120}, r"--subcarrier-spacing \(its Subcarrier"),
        (OURS | {"fc": 2.4e9}, "center_freq_hz and fc disagree"),
        ({"f": SPACING * np.arange(1, 65), "center_freq_hz": CARRIER}, "conflicts .* --carrier"),
        ({"f": frequencies(64), "subcarrier_spacing_hz": 200e3}, "steps of 312500 Hz, but"),
        ({"f": frequencies(60)}, "60 entries for 64 subcarriers"),
    ],
)
def test_a_doubtful_band_is_asked_about(tmp_path, stated, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, {"csi": H} | stated)
    assert_holds(read(tmp_path, {"csi": H} | stated, **BAND), H)


@pytest.mark.parametrize("name", ["subcarrier", "subcarriers", "SubcarrierIndices", "sc_idx"])
def test_an_intel_5300s_uneven_tones(tmp_path, name):
    h = channel(57, 3)
    variables = {"csi": h[INTEL + 28].T[None], name: INTEL}
    assert_holds(read_mat(tmp_path, variables, axes="antenna,subcarrier", **BAND), only(h, INTEL))


def test_tone_numbers_count_from_the_carrier(tmp_path):
    result = read(tmp_path, {"csi": H[:4, :2], "subcarrier": [-4, 2, 6, 12]}, **BAND)
    measured = result.frequencies[result.valid[0]]
    assert ((measured - CARRIER) / SPACING).tolist() == [-4, 2, 6, 12]


def test_what_could_matter_is_named(tmp_path):
    h = channel(57, 3)
    arrays = {"csi": h[INTEL + 28], "grouping": INTEL, "bandwidth": 20, "rssi": [1, 2, 3]}
    result = read(tmp_path, arrays | {"antenna_spacing": 0.5, "reference": 1j * h}, **BAND)
    assert noted(result, "could matter: grouping, bandwidth, antenna_spacing, reference")
    (advice,) = [note for note in result.notes if "Wi-Fi" in note]
    numbers = advice.partition("--tone-numbers=")[2]
    assert_holds(read(tmp_path, arrays, tone_numbers=numbers, **BAND), only(h, INTEL))


@pytest.mark.parametrize(
    "carrier, spacing, rounded",
    [
        (28e9, 15e3, np.float32),
        (60e9, 15e3, np.float32),
        (28e9, 312.5e3, lambda f: np.round(f, -5)),
    ],
)
def test_rounded_frequencies(tmp_path, carrier, spacing, rounded):
    kept = np.delete(np.arange(1024), [300, 700, 701])
    stated = rounded(carrier + (kept - 512) * spacing)
    result = read(tmp_path, {"h": channel(1024, 2)[kept], "frequencies": stated})
    assert (result.carrier, result.subcarrier_spacing) == (carrier, spacing)
    assert np.array_equal(np.flatnonzero(result.valid[0]), kept)


@pytest.mark.parametrize(
    "halves",
    [
        {"h_real": H.real, "h_imag": H.imag},
        {"Hr": H.real, "Hi": H.imag},
        {"I": H.real, "Q": H.imag},
        {"realPart": H.real, "imagPart": H.imag},
        {"re_csi": H.real, "im_csi": H.imag, "other": 2j * H},
        {"S21": H, "amplitude": abs(H), "phase": np.angle(H * 1j)},
        {"amplitude": abs(H), "phase": np.angle(H)},
        {"s21_mag_db": 20 * np.log10(abs(H)), "s21_phase_deg": np.angle(H, deg=True)},
    ],
)
def test_halves_are_joined(tmp_path, halves):
    assert_holds(read(tmp_path, halves | OURS), H)


def test_an_impulse_response_is_not_taken_for_the_channel(tmp_path):
    with pytest.raises(ValueError, match="impulse response"):
        read(tmp_path, {"a": H, "tau": np.ones(64)}, **BAND)


def test_axes_follow_from_what_is_stated(tmp_path):
    h = channel(32, 16)
    stored = h.T.reshape(1, 1, 1, 1, 16, 1, 32)  # Sionna's
    arrays = {"h_freq": stored, "frequencies": frequencies(32)}
    with pytest.raises(ValueError, match="--axes antenna,subcarrier"):
        read(tmp_path, arrays)
    assert_holds(read(tmp_path, arrays, array="16"), h)
    assert_holds(read(tmp_path, arrays | {"axes": "antenna,subcarrier"}), h)
    with pytest.raises(ValueError, match="--axes subcarrier,snapshot"):
        read(tmp_path, arrays | {"h_freq": h})
    with pytest.raises(ValueError, match="--axes snapshot,antenna,subcarrier"):
        read(tmp_path, OURS | {"h": np.stack([H.T] * 3)})
    assert_holds(read(tmp_path, OURS | {"h": channel(32, 64)[None]}), channel(32, 64))


def test_a_table_with_a_column_for_each_tone(tmp_path):
    h = channel(16, 1)[:, 0] * np.arange(1, 41)[:, None]
    header = ",".join(f"sc{k}_{part}" for k in range(-8, 8) for part in ("re", "im"))
    np.savetxt(tmp_path / "a.csv", h.view(float), delimiter=",", header=header, comments="")
    with pytest.raises(ValueError, match="--axes snapshot,subcarrier"):
        read_measurement(tmp_path / "a.csv", **BAND)
    result = read_measurement(tmp_path / "a.csv", axes="snapshot,subcarrier", **BAND)
    assert_holds(result, h[:, :, None], 1e-5)


def cells(*members):
    array = np.empty((1, len(members)), object)
    for at, member in enumerate(members):
        array[0, at] = member
    return array


def test_matlab_cells_and_struct_arrays(tmp_path):
    users = cells(*({"channel": n * H.T[None], "loc": [n, 2, 3.0]} for n in (1, 2, 3)))
    dataset = {"dataset": cells({"user": users}), "params": {"fc": CARRIER, "scs": SPACING}}
    with pytest.raises(ValueError, match=r"--axes snapshot,antenna,subcarrier.* is a cell"):
        read_mat(tmp_path, dataset)
    for axes in ("antenna,subcarrier", "user,antenna,subcarrier"):
        assert_holds(read_mat(tmp_path, dataset, axes=axes), np.stack([H, 2 * H, 3 * H]))
    key = "dataset{1}.user{2}.channel"
    assert_holds(read_mat(tmp_path, dataset, axes="antenna,subcarrier", key=key), 2 * H)

    trace = np.array([(H, CARRIER), (-H, CARRIER)], [("csi", object), ("fc", object)])
    assert_holds(read_mat(tmp_path, {"t": trace}, subcarrier_spacing=SPACING), np.stack([H, -H]))
    trace["fc"][1] = 5e9
    with pytest.raises(ValueError, match="differs from cell to cell"):
        read_mat(tmp_path, {"t": trace}, subcarrier_spacing=SPACING)
    with pytest.raises(ValueError, match=r"differ in shape.*c\{1\} \(64, 4\), c\{2\} \(9, 4\)"):
        read_mat(tmp_path, {"c": cells(H, H[:9])})


def records(values):
    return np.rec.fromarrays([values.real.T, values.imag.T], names="real,imag")


def test_matlabs_early_hdf5_with_a_cell(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        members = [file.create_dataset(f"#refs#/{n}", data=records(n * H)).ref for n in (1, 2)]
        file.create_dataset("csi", data=[members], dtype=h5py.ref_dtype)
        file["csi"].attrs["MATLAB_class"] = np.bytes_("cell")
        file["f"], file["frequency"] = frequencies(64)[None], np.full((64, 1), 65, np.uint16)
        file["frequency"].attrs["MATLAB_class"] = np.bytes_("char")
    with open(tmp_path / "a.mat", "r+b") as file:
        file.write(b"MATLAB 7.0 MAT-file, HDF5 schema 0.05".ljust(124) + b"\x00\x02IM")
    assert_holds(read_measurement(tmp_path / "a.mat"), np.stack([H, 2 * H]))


def test_octaves_hdf5(tmp_path):
    def add(parent, name, kind, value=None):
        group = parent.create_group(name)
        group.attrs["OCTAVE_NEW_FORMAT"], group["type"] = np.uint8(1), np.bytes_(kind)
        return (
            group.create_group("value")
            if value is None
            else group.create_dataset("value", data=value)
        )

    limits = (*frequencies(64)[[0, -1]], SPACING)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        run = add(file, "run", "scalar struct")
        add(add(run, "h", "cell"), "_0", "complex matrix", records(H))
        add(
            run, "f", "range", np.array(limits, [(n, "f8") for n in ("base", "limit", "increment")])
        )
        add(file, "element_spacing_m", "scalar", 0.03)
    result = read_measurement(tmp_path / "a.h5")
    assert_holds(result, H)
    assert result.element_spacing == 0.03
    (tmp_path / "a.txt").write_text("# Created by Octave 8.4.0\n# name: h\n (1,2) (3,4)\n")
    with pytest.raises(ValueError, match="save -v7"):
        read_measurement(tmp_path / "a.txt")


def test_hdf5_attributes_and_groups(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/csi"], file["meta/fc"], file["other/h"], file["other/fc"] = H.T, 3.5, H, 9e9
        file["meta/fc"].attrs["units"] = "GHz"
        file["run/csi"].attrs["dims"] = ["antenna", "subcarrier"]
        file.attrs["subcarrier_spacing"] = SPACING
    assert_holds(read_measurement(tmp_path / "a.h5", key="run/csi"), H)


@pytest.mark.parametrize("level, how", [(30, "stronger"), (0.003, "weaker")])
def test_guard_tones_are_named_and_can_be_left_out(tmp_path, level, how):
    guards, h = np.r_[-32:-28, 0, 29:32], np.stack([H, 1j * H])
    h[:, guards + 32] = noise((2, 8, 4), level**2)
    arrays = {"csi": np.fft.ifftshift(h, axes=1)}
    result = read(tmp_path, arrays, fft_order=True, **BAND)
    assert noted(result, how) and noted(result, "--skip-tones=-32..-29,0,29..31 ")
    result = read(tmp_path, arrays, fft_order=True, skip_tones="-32..-29,0,29-31", **BAND)
    assert_holds(result, h - np.stack([only(each, guards) for each in h]))
    assert not noted(result, "outliers")
    with pytest.raises(ValueError, match="--fft-order"):
        read(tmp_path, arrays, **BAND)
    with pytest.raises(ValueError, match="from -32 to 31"):
        read(tmp_path, arrays, fft_order=True, skip_tones=[32], **BAND)


def test_fading_and_a_filters_slope_are_no_outliers(tmp_path):
    for seed in range(20):
        taps = noise((12, 1), 1, seed)
        h = np.fft.fft(taps, 256, axis=0) * np.logspace(0, -2, 256)[:, None]
        assert not noted(read(tmp_path, OURS | {"h": h}), "outliers")


def test_a_dead_antenna_is_named_and_leaves_a_gap(tmp_path):
    result = read(tmp_path, OURS | {"h": H * [1, 1, 0, 1], "element_spacing_m": 0.04})
    assert noted(result, "antenna 2") and result.antennas_left_out == (2,)
    assert_holds(result, H[:, [0, 1, 3]])
    assert result.link().array.positions[:, 0].tolist() == [-0.08, -0.04, 0.04]
    weak = OURS | {"h": H * [1, 0.03, 1, 1]}
    assert noted(read(tmp_path, weak), "--skip-antennas 1 ")
    assert_holds(read(tmp_path, weak, skip_antennas="1"), H[:, [0, 2, 3]])
    assert_holds(read(tmp_path, OURS | {"h": H * [np.nan, 1, 1, 1]}, skip_antennas=[0]), H[:, 1:])
    dropout = save(tmp_path / "b.npz", np.stack([H, H * [1, 1, 1, 0]]))
    assert noted(read_measurement(dropout), "antenna 3 (counting from 0) is zero in 1 snapshot")
    crossed = read(tmp_path, OURS | {"h": H * [1, 1, 0.03, 0.03]}, array="2x1x2")
    assert not noted(crossed, "dead")


PANEL = Array.panel(1, 2, 0.04, polarisations=2)
WAVELENGTH = 299792458 / CARRIER


@pytest.mark.parametrize(
    "stated, options",
    [
        ({"positions_m": PANEL.positions, "polarisation": PANEL.polarisation}, {}),
        ({"antenna_positions_mm": 1e3 * PANEL.positions.T, "polarization": [45, 45, -45, -45]}, {}),
        ({"element_pos_lambda": PANEL.positions / WAVELENGTH, "pol": [0, 0, 1, 1]}, {}),
        ({"positions": PANEL.positions, "polarisation": PANEL.polarisation}, {}),
        ({"element_spacing_m": 0.04}, {"array": "1x2x2"}),
        ({"positions_m": np.zeros((4, 3))}, {"array": PANEL}),
        ({}, {"positions": "table.csv"}),
        ({}, {"positions": "bare.txt"}),
        ({}, {"positions": "rows.npy"}),
    ],
)
def test_the_array_comes_from_the_file_or_an_option(tmp_path, monkeypatch, stated, options):
    monkeypatch.chdir(tmp_path)
    rows = np.column_stack([PANEL.positions, PANEL.polarisation])
    np.save("rows.npy", rows), np.savetxt("bare.txt", rows)
    text = "antenna;Pol;y (mm);x (mm)\n1;V;-40,0;0\n2;V;0;0\n3;H;-40,0;0\n4;H;0;0\n"
    (tmp_path / "table.csv").write_text(text)
    result = read(tmp_path, OURS | {"h": H} | stated, **options)
    array = result.link().array
    np.testing.assert_allclose(array.positions, PANEL.positions, atol=1e-12)
    assert array.polarisation.tolist() == [0, 0, 1, 1] and not noted(result, "not used")
    assert result.split_antennas().link().antennas == 1


@pytest.mark.parametrize(
    "stated, words",
    [
        ({"element_spacing_m": 43}, "502 wavelengths"),
        ({"positions_m": Array.panel(2, 2, 0.04).positions[:, ::-1]}, "no extent in x"),
        ({"subcarrier_spacing_hz": 312.5}, "only 312.5 Hz apart"),
    ],
)
def test_an_unlikely_value_is_noted(tmp_path, stated, words):
    assert noted(read(tmp_path, OURS | {"h": H} | stated), words)


def test_a_wrong_array_is_named(tmp_path):
    for stated, options, message in [
        ({}, {"array": "4x2"}, "8 antennas, but the channel has 4"),
        ({"positions_m": np.ones((5, 3))}, {}, "for each of 4 antennas"),
        ({"positions_m": np.ones((4, 3))}, {}, "repeat the position"),
        ({}, {"positions": np.ones((4, 2))}, "a row for each antenna"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(tmp_path, OURS | {"h": H} | stated, **options)
    users = read(tmp_path, OURS | {"h": H, "positions": 20 * np.eye(4, 3)})
    assert users.array is None and noted(users, "could matter: positions")
