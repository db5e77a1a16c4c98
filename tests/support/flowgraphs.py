"""Running flowgraphs in tests: start, wait for a count with a time-out, stop."""

import contextlib
import threading
import time

import pmt
from gnuradio.fddcsi.blocks.message_block import MessageBlock
from gnuradio.fddcsi.blocks.pdu import make_pdu

TIMEOUT = 120


class Collector(MessageBlock):
    """Keeps the (meta, data) of each PDU on its port `pdus`."""

    def __init__(self):
        super().__init__("collector")
        self.pdus = []
        self._arrived = threading.Condition()
        self.on_pdu("pdus", self._keep, backlog=None)

    def _keep(self, meta, data):
        with self._arrived:
            self.pdus.append((meta, data))
            self._arrived.notify_all()

    def wait_for(self, count):
        with self._arrived:
            arrived = self._arrived.wait_for(lambda: len(self.pdus) >= count, TIMEOUT)
            assert arrived, f"{len(self.pdus)} of {count} PDUs arrived"
            return list(self.pdus)


@contextlib.contextmanager
def running(top):
    top.start()
    try:
        yield top
    finally:
        top.stop()
        top.wait()


def run_to_end(top):
    """Runs a flowgraph that must end by itself."""
    top.start()
    waiter = threading.Thread(target=top.wait, daemon=True)
    waiter.start()
    waiter.join(TIMEOUT)
    ended = not waiter.is_alive()
    top.stop()
    assert ended, "the flowgraph did not end"


def post(block, port, message):
    block.to_basic_block()._post(pmt.intern(port), message)


def post_pdu(block, port, meta, data):
    post(block, port, make_pdu(meta, data))


def wait_until(condition):
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)


def wait_for_count(block, counter, count):
    wait_until(lambda: block.counters().get(counter, 0) >= count)
