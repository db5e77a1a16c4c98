"""The announcement and the report as bytes."""

import json
import os
import pickle
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi import GainReport, PilotPlan
from gnuradio.fddcsi.core.metrics import nmse_db
from gnuradio.fddcsi.downlink import announcement
from gnuradio.fddcsi.downlink.announcement import _fingerprint
from support import downlink_loop as loop
from support.links import make_link
from support.physics import response

LINK = make_link()
PATHS = loop.known_paths(LINK, [2.25, -7.9, 11.4], [0.3, -0.6, 1.5], [2, 1j, -0.5])
# Late by 30 ns, with a second ray beside the first path and a path that was not announced.
DOWNLINK = response(
    LINK.downlink,
    np.array([2.25, 2.5, -7.9, 11.4, 25]) * loop.cell(LINK) + 30e-9,
    [0.3, 0.35, -0.6, 1.5, -0.1],
    [1j, 0.5, 0.7, -0.6j, 0.3],
)
ANNOUNCEMENT_1 = bytes.fromhex("a1341200fc079b94ea6ba09a32dbd330c96d0dbe0197bdbd")
REPORT_1 = bytes.fromhex("b1341264ad7c435e6b12ff1beee54cd0971d835b4428ddf6a2dc76aa")
STORED = [
    json.loads(line)
    for line in (Path(__file__).parent / "version_1.jsonl").read_text().splitlines()
]


def sealed(body, context):
    return body + zlib.crc32(body, context).to_bytes(4, "little")[:3]


@pytest.fixture
def plan():
    return PilotPlan.from_bytes(LINK, ANNOUNCEMENT_1)


@pytest.fixture(params=["announcement", "report"])
def message(request, plan):
    """Sound bytes, their reader, and the context of their CRC."""
    if request.param == "announcement":
        return ANNOUNCEMENT_1, lambda data: PilotPlan.from_bytes(LINK, data), _fingerprint(LINK)
    return REPORT_1, lambda data: GainReport.from_bytes(plan, data), zlib.crc32(ANNOUNCEMENT_1[:-3])


def test_version_1_of_the_announcement(plan):
    written = fddcsi.plan_pilots(LINK, PATHS, feedback_bits=160, sounding=0x51234)
    assert written.to_bytes() == ANNOUNCEMENT_1
    assert (plan.sounding, plan.symbols) == (0x1234, 3)
    np.testing.assert_allclose(plan.delay / loop.cell(LINK), [2.25, -7.9, 11.4, 11.4], atol=0.01)
    np.testing.assert_allclose(np.sin(plan.angle), [0.2955, -0.5646, 0.9975, -1], atol=0.003)
    np.testing.assert_allclose(
        plan.weights[[0, 224], [0, 3]], [0.02579 + 0.30973j, 0.05860 - 0.27363j], atol=1e-5
    )


def test_version_1_of_the_report(plan):
    assert fddcsi.report_sounding(REPORT_1) == 0x1234
    report = GainReport.from_bytes(plan, REPORT_1)
    assert report.to_bytes() == REPORT_1
    assert report.found_paths == 1
    channel = fddcsi.reconstruct(plan, report)
    assert nmse_db(channel, DOWNLINK) < -28
    np.testing.assert_allclose(
        channel[[0, 299], [0, 3]], [2.06299 - 1.44319j, 0.08844 + 0.20205j], atol=1e-5
    )


def digest(values):
    """The norm, and a projection that any change in the values would move."""
    values = np.asarray(values, complex).ravel()
    chirp = np.exp(2j * np.pi * (np.arange(values.size) ** 2 * (5**0.5 - 1) / 2 % 1))
    norm = np.linalg.norm(values)
    projection = np.sum(values * chirp) / (norm or 1)
    return [projection.real, projection.imag, norm]


@pytest.mark.parametrize("stored", STORED, ids=lambda stored: stored["name"])
def test_stored_messages_of_version_1_mean_what_they_did(stored):
    """The first release wrote these. If one fails, mend the code: never write them anew."""
    changes = dict(stored["link"])
    if "gaps" in changes:
        changes["downlink_mask"] = ~np.isin(np.arange(300), changes.pop("gaps"))
    link, data = make_link(**changes), bytes.fromhex(stored["announcement"])
    plan = PilotPlan.from_bytes(link, data)
    assert announcement.to_bytes(link, plan._announced) == data
    assert [plan.symbols, zlib.crc32(plan.subcarrier.astype("<i4").tobytes())] == stored["pilots"]

    report = GainReport.from_bytes(plan, bytes.fromhex(stored["report"]))
    csi = fddcsi.reconstruct(plan, report)
    for values, name in ((plan.weights, "weights"), (csi, "csi")):
        *projection, norm = digest(values)
        assert projection == pytest.approx(stored[name][:2], abs=1e-5)
        assert norm == pytest.approx(stored[name][2], rel=1e-5, abs=0)
    flags = csi.model_mismatch, csi.regularised, report.terms, report.found_paths
    assert [round(csi.estimated_nmse_db, 3), *flags] == stored["verdict"]


def test_an_end_without_simd_agrees(plan):
    script = (
        "import sys, pickle; from gnuradio import fddcsi;"
        "plan, data = pickle.load(sys.stdin.buffer);"
        "channel = fddcsi.reconstruct(plan, fddcsi.GainReport.from_bytes(plan, data));"
        "pickle.dump((plan.weights, channel), sys.stdout.buffer)"
    )
    other = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps((plan, REPORT_1)),
        env=os.environ | {"FDDCSI_SIMD": "portable"},
        capture_output=True,
        check=True,
    )
    weights, channel = pickle.loads(other.stdout)
    np.testing.assert_allclose(weights, plan.weights, atol=1e-6)
    assert nmse_db(channel, fddcsi.reconstruct(plan, GainReport.from_bytes(plan, REPORT_1))) < -100


def test_last_digits_of_the_link_do_not_matter_even_for_identical_paths():
    paths = loop.known_paths(LINK, [3, 3, 3, 8], [0.2, 0.2, 0.2, -0.2], [1, 1, 1, 1])
    plan = fddcsi.plan_pilots(LINK, paths)
    data = fddcsi.estimate_gains(plan, loop.pilots(plan, DOWNLINK)).to_bytes()
    nudged = make_link(element_spacing=LINK.element_spacing * (1 + 1e-13))
    other = PilotPlan.from_bytes(nudged, plan.to_bytes())
    np.testing.assert_allclose(other.weights, plan.weights, atol=1e-6)
    ours, theirs = (fddcsi.reconstruct(p, GainReport.from_bytes(p, data)) for p in (plan, other))
    assert nmse_db(ours, theirs) < -100


def test_a_plan_survives_its_bytes():
    rng = np.random.default_rng(0)
    for _ in range(150):
        link = make_link(
            antennas=int(rng.integers(1, 9)),
            downlink_subcarriers=int(rng.integers(2, 400)),
            element_spacing=rng.uniform(0.02, 0.2),
        )
        count = rng.integers(0, 12)
        cells = rng.choice([-150, 150, 0, 1e9], count) + rng.choice([0, 1, 90]) * rng.random(count)
        gain, noise = 10 ** rng.uniform(-8, 1, count), rng.choice([0, 1e-3, 1e3])
        paths = loop.known_paths(link, cells, rng.uniform(-1.6, 1.6, count), gain, noise)
        plan = fddcsi.plan_pilots(
            link,
            paths,
            pilot_type=rng.integers(1, 3),
            comb=rng.integers(1, 20),
            feedback_bits=rng.choice([None, 16, 100, 10**5]),
            method=rng.choice(["enhanced", "published"]),
        )
        assert PilotPlan.from_bytes(link, plan.to_bytes())._announced == plan._announced
        assert np.isfinite(loop.feed_back(plan, loop.gaussian(rng, len(plan.symbol)))[0]).all()


def test_every_truncation_extension_and_flipped_bit_is_refused(message):
    data, read, _ = message
    number = int.from_bytes(data, "little")
    flipped = [(number ^ 1 << bit).to_bytes(len(data), "little") for bit in range(8 * len(data))]
    for damaged in [*(data[:size] for size in range(len(data))), data + b"\0", *flipped]:
        with pytest.raises(ValueError):
            read(damaged)


def test_wrong_types_and_sizes_are_refused(message):
    data, read, _ = message
    for wrong in (None, 10**12, data.hex(), list(data), data * 1000):
        with pytest.raises(ValueError, match="bytes"):
            read(wrong)
    assert read(bytearray(data)).to_bytes() == read(memoryview(data)).to_bytes() == data


def test_a_newer_version_is_named(message):
    data, read, context = message
    with pytest.raises(ValueError, match="version 2, which is for StationLoop"):
        read(sealed(bytes([data[0] + 1]) + data[1:-3], context))
    with pytest.raises(ValueError, match="version 3, newer"):
        read(sealed(bytes([data[0] + 2]) + data[1:-3], context))


def test_messages_for_something_else_are_refused(plan):
    for changes in ({"antennas": 5}, {"downlink_carrier": 3.81e9}, {"element_spacing": 0.04}):
        with pytest.raises(ValueError, match="another link"):
            PilotPlan.from_bytes(make_link(**changes), ANNOUNCEMENT_1)
    with pytest.raises(ValueError, match="another link"):
        PilotPlan.from_bytes(LINK.on_air(), ANNOUNCEMENT_1)
    with pytest.raises(ValueError, match="no announcement"):
        PilotPlan.from_bytes(LINK, REPORT_1)
    with pytest.raises(ValueError, match="no gain report"):
        fddcsi.report_sounding(ANNOUNCEMENT_1)
    same_number = fddcsi.plan_pilots(LINK, PATHS, pilot_type=2, sounding=0x1234)
    with pytest.raises(ValueError, match="another plan"):
        GainReport.from_bytes(same_number, REPORT_1)
    with pytest.raises(ValueError, match="another plan"):
        fddcsi.reconstruct(same_number, GainReport.from_bytes(plan, REPORT_1))


def test_a_report_fits_no_other_plan_of_the_same_number():
    rng = np.random.default_rng(3)
    scenes = (loop.known_paths(LINK, [cell], [0.3], [1]) for cell in rng.uniform(0, 100, 300))
    plans = {plan.to_bytes(): plan for plan in (fddcsi.plan_pilots(LINK, each) for each in scenes)}
    empty_reports = {GainReport(plan, b"").to_bytes() for plan in plans.values()}
    assert len(empty_reports) == len(plans) > 256


def nonsense(rng, data, context):
    """A sound header and CRC around a payload that is partly or wholly random."""
    tail = rng.bytes(rng.integers(24)) if rng.random() < 0.8 else b"\xff" * int(rng.integers(1200))
    return sealed(data[: rng.integers(3, len(data) - 3)] + tail, context)


def test_nonsense_reports_are_refused_or_finite():
    rng, plan, accepted = np.random.default_rng(1), fddcsi.plan_pilots(LINK, PATHS), 0
    data = fddcsi.estimate_gains(plan, loop.pilots(plan, DOWNLINK)).to_bytes()
    context = zlib.crc32(plan.to_bytes()[:-3])
    for _ in range(400):
        try:
            report = GainReport.from_bytes(plan, nonsense(rng, data, context))
        except ValueError:
            continue
        accepted += 1
        assert np.isfinite(fddcsi.reconstruct(plan, report)).all()
    assert 100 < accepted < 400


def test_nonsense_announcements_are_refused_or_usable():
    rng, accepted = np.random.default_rng(2), 0
    for _ in range(120):
        try:
            plan = PilotPlan.from_bytes(LINK, nonsense(rng, ANNOUNCEMENT_1, _fingerprint(LINK)))
        except ValueError:
            continue
        accepted += 1
        assert np.isfinite(plan.control_weights).all()
        assert np.isfinite(plan.weights).all()
        if len(plan.delay) > 64:
            continue  # the fit of so many is slow, and has a test of its own
        assert np.isfinite(loop.feed_back(plan, loop.pilots(plan, DOWNLINK))[0]).all()
    assert 15 < accepted < 120
