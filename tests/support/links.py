"""A small link for tests."""

from gnuradio import fddcsi


def make_link(**changes):
    arguments = {
        "antennas": 4,
        "subcarriers": 300,
        "subcarrier_spacing": 75e3,
        "uplink_carrier": 3.5e9,
        "downlink_carrier": 3.8e9,
        "sounding_period": 2e-3,
        "turnaround": 0.9e-3,
    }
    return fddcsi.Link(**arguments | changes)
