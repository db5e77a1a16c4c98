"""Seeded spoiling of a good PDU, for any port."""

import numpy as np
import pmt
from gnuradio import fddcsi

from support.flowgraphs import post, post_pdu, wait_for_count
from support.message_loop import wait_until_taken

NOT_PDUS = [
    pmt.PMT_NIL,
    pmt.PMT_T,
    pmt.intern("text"),
    pmt.make_dict(),
    pmt.cons(pmt.from_long(1), pmt.from_long(2)),
    pmt.cons(pmt.from_long(1), pmt.init_u8vector(1, [1])),
    pmt.cons(pmt.PMT_NIL, pmt.init_f32vector(2, [1, 2])),
    pmt.cons(pmt.list1(pmt.PMT_T), pmt.init_u8vector(1, [1])),
]
ODD_VALUES = [-1, 2**62, float("nan"), 1e300, "text", True, b"", b"\xff" * 9000, np.zeros(0)]
ODD_VALUES += [np.full(3, np.inf), np.ones(100_000), fddcsi.DeviceTime(2**63, float("nan"))]
EXTREME_SCALES = (0, 1e-40, 1e-20, 1e20, 1e37)


def spoil(rng, meta, data):
    meta, data = dict(meta), data.copy()
    key = rng.choice(sorted(meta) or ["pdu_num"])
    match rng.integers(7):
        case 0:
            meta.pop(key, None)
        case 1 | 2:
            meta[key] = ODD_VALUES[rng.integers(len(ODD_VALUES))]
        case 3:
            data = data.ravel()[: rng.integers(data.size)]
        case 4:
            data.flat[rng.integers(data.size)] = 255 if data.dtype == np.uint8 else np.nan
        case 5:
            data = data.real.astype(rng.choice([float, int]))
        case 6 if "message" in meta:
            meta["message"] = bytes([rng.integers(7)]) + rng.bytes(rng.integers(80))
    return meta, data


def spoiled(good, seed, count=100):
    """Altered PDUs, then ones that are well formed but extreme."""
    rng, (meta, data) = np.random.default_rng(seed), good
    pdus = [spoil(rng, meta, data) for _ in range(count)]
    return pdus + [(meta, data * scale) for scale in EXTREME_SCALES]


def assault(block, port, good, seed):
    """Posts to a running block what must be counted as invalid, then what may be."""
    before = block.counters()["invalid"]
    for message in NOT_PDUS:
        post(block, port, message)
    wait_for_count(block, "invalid", before + len(NOT_PDUS))
    for pdu in spoiled(good, seed):
        post_pdu(block, port, *pdu)
        wait_until_taken(block, port)
    assert block.counters()["invalid"] > before + len(NOT_PDUS)
