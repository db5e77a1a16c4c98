"""Seeded spoiling of a good PDU, for any port."""

import numpy as np
from blocks.test_bad_pdus import NOT_PDUS, spoil

from support.flowgraphs import post, post_pdu, wait_for_count
from support.message_loop import wait_until_taken

EXTREME_SCALES = (0, 1e-40, 1e-20, 1e20, 1e37)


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
