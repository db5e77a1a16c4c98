import pickle

import numpy as np
import pytest
from gnuradio.fddcsi import Array


def test_a_panel_counts_columns_then_rows_then_polarisations():
    panel = Array.panel(3, 2, 0.1, row_spacing=0.2, polarisations=2)
    places = [[x, y, 0] for y in (-0.2, 0) for x in (-0.1, 0, 0.1)]
    np.testing.assert_array_equal(panel.positions, places * 2)
    assert panel.polarisation.tolist() == [0] * 6 + [1] * 6
    assert (len(panel), panel.polarisations, panel.spacing) == (12, 2, 0.1)


def test_a_ring_is_upright_with_its_neighbours_a_spacing_apart():
    ring = Array.ring(6, 0.05).positions
    np.testing.assert_allclose(np.linalg.norm(ring - np.roll(ring, 1, axis=0), axis=1), 0.05)
    np.testing.assert_allclose(ring[:2], [[0.05, 0, 0], [0.025, 0.025 * 3**0.5, 0]])


def test_shorthands():
    assert Array.parse("16", 0.1) == Array.line(16, 0.1)
    assert Array.parse("8 × 4", 0.1) == Array.panel(8, 4, 0.1) != Array.panel(4, 8, 0.1)
    assert Array.parse("8x2x2", 0.1) == Array.panel(8, 2, 0.1, polarisations=2)
    assert Array.parse("Ring16", 0.1) == Array.ring(16, 0.1)
    with pytest.raises(ValueError, match="columns x rows"):
        Array.parse("8 by 4", 0.1)


def test_only_the_centred_rising_row_is_a_line():
    row = Array.line(5, 0.043).positions
    assert Array(row.astype(np.float32)).is_line and Array.line(1, 0.1).is_line
    for other in (row[::-1], row + 0.01, row[:, [1, 0, 2]], row[[0, 1, 2, 4]]):
        assert not Array(other).is_line
    assert not Array(row, [0, 1, 0, 1, 0]).is_line


def test_an_array_is_a_value():
    places = np.eye(3)
    array = Array(places, [0, 1, 0])
    places[0] = 5
    copy = pickle.loads(pickle.dumps(array))
    assert {copy} == {Array(np.eye(3), [0, 1, 0])}
    assert not copy.positions.flags.writeable


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[0, 0, 0], [1, 0, 0], [1, 1e-9, 0]],), "antennas 1 and 2 repeat"),
        (([[0, 0, 0]] * 3, [0, 1, 1]), "antennas 1 and 2 repeat"),
        (([[0, 0, 0], [0, np.nan, 0]],), "finite.* antenna 1"),
        (([[np.inf, 0, 0]],), "finite"),
        ((np.ones((3, 8)),), "transpose"),
        ((np.ones((0, 3)),), "number of antennas"),
        ((1j * np.eye(3),), "real numbers"),
        ((np.eye(3), [0, 1, 2]), "polarisation must be 0 or 1"),
    ],
)
def test_bad_arrays_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Array(*arguments)
