"""One array of each kind, for links whose uplink is at 3.5 GHz."""

import numpy as np
from gnuradio.fddcsi import Array

HALF_WAVE = 299792458 / 3.5e9 / 2

_TURN = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
_PANEL = Array.panel(4, 3, HALF_WAVE).positions
_SURVEY_ERROR = np.random.default_rng(4).normal(scale=3e-4, size=(12, 3))

ARRAYS = {
    "line": Array.line(8, HALF_WAVE),
    "column": Array.panel(1, 6, HALF_WAVE),
    "slanted line": Array(Array.line(7, HALF_WAVE).positions[::-1] @ _TURN + 0.3),
    "line with gaps": Array(Array.line(10, HALF_WAVE).positions[[0, 1, 2, 5, 6, 9]]),
    "panel": Array.panel(8, 4, HALF_WAVE),
    "2x2": Array.panel(2, 2, HALF_WAVE),
    "two polarisations": Array.panel(4, 2, HALF_WAVE, polarisations=2),
    "one crossed pair": Array.panel(1, 1, HALF_WAVE, polarisations=2),
    "alternating polarisations": Array(_PANEL[:11], np.arange(11) % 2),
    "turned panel": Array(_PANEL[np.random.default_rng(2).permutation(12)] @ _TURN - 0.1),
    "ring": Array.ring(16, HALF_WAVE),
    "level ring": Array(Array.ring(8, HALF_WAVE).positions[:, [0, 2, 1]]),
    "polarised halves": Array(Array.line(12, HALF_WAVE).positions, np.arange(12) // 6),
    "tall rows": Array.panel(4, 4, HALF_WAVE, row_spacing=1.6 * HALF_WAVE),
    "surveyed panel": Array(_PANEL + _SURVEY_ERROR),
    "surveyed line": Array(Array.line(12, HALF_WAVE).positions + _SURVEY_ERROR),
    "cube": Array(np.indices((3, 3, 3)).reshape(3, -1).T * HALF_WAVE),
    "cloud": Array(np.random.default_rng(3).uniform(-1.5, 1.5, (12, 3)) * HALF_WAVE),
}
