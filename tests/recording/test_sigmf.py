import json
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from gnuradio.fddcsi.recording import sigmf_blocks, sigmf_sink, sigmf_source
from support.arrays import ARRAYS
from support.disks import limit_disk
from support.flowgraphs import wait_until
from support.links import make_link
from support.recordings import record, replay, samples, serialised, tag, uhd_tags, write_recording

LINK = make_link()
RATE = LINK.sample_rate
EPOCH = 1_800_000_000  # 2027-01-15T08:00:00Z


@pytest.fixture
def sigmf():
    return pytest.importorskip("sigmf")


def overflowing_radio(channel):
    """Loses 777 samples at sample 20001."""
    frequency = 3.5e9 + channel
    return uhd_tags(0, EPOCH, 1 / 3, RATE, frequency) + uhd_tags(
        20001, EPOCH, 1 / 3 + 20778 / RATE, RATE, frequency
    )


@pytest.mark.parametrize("file_per_channel", [False, True])
@pytest.mark.parametrize("datatype, error", [("cf32", 0), ("ci16", 0.71 / 32768)])
def test_samples_and_tags_come_back(tmp_path, datatype, error, file_per_channel):
    sent = samples(40003)
    options = {"datatype": datatype, "file_per_channel": file_per_channel}
    sink = record(LINK, tmp_path / "run.1", sent, overflowing_radio, **options)
    assert sink.counters() == {"samples": 40003}
    heard, tags = replay(LINK, tmp_path / "run.1")
    assert heard.shape == sent.shape and abs(heard - sent).max() <= error
    for channel in range(4):
        assert serialised(tags[channel]) == serialised(overflowing_radio(channel))


@pytest.mark.parametrize("datatype", ["cf32", "ci16"])
def test_the_sigmf_package_reads_ours(sigmf, tmp_path, datatype):
    sent = samples(30000)
    record(LINK, tmp_path / "a", sent, overflowing_radio, datatype=datatype)
    theirs = sigmf.fromfile(str(tmp_path / "a.sigmf-meta"))
    theirs.validate()
    np.testing.assert_allclose(theirs.read_samples(), sent.T, atol=3e-5)
    first, second = theirs.get_captures()
    assert first["core:datetime"] == "2027-01-15T08:00:00.333333333333Z"
    assert (second["core:sample_start"], second["core:global_index"]) == (20001, 20778)

    record(LINK, tmp_path / "b", sent, overflowing_radio, datatype=datatype, file_per_channel=True)
    collection = sigmf.fromfile(str(tmp_path / "b.sigmf-collection"))
    collection.verify_stream_hashes()
    for channel in range(4):
        stream = collection.get_SigMFFile(stream_index=channel)
        stream.validate()
        np.testing.assert_allclose(stream.read_samples(), sent[channel], atol=3e-5)
        assert stream.get_captures()[0]["core:frequency"] == 3.5e9 + channel


@pytest.mark.parametrize(
    "datatype, stored, name",
    [
        ("cf32_le", "<f4", "theirs.sigmf-data"),
        ("cf64_be", ">f8", "packed.sigmf"),
        ("ci16_le", "<i2", "packed.sigmf.gz"),
        ("ci16_be", ">i2", "packed.sigmf.xz"),
        ("cu8", "u1", "packed.sigmf.zip"),
    ],
)
def test_we_read_the_sigmf_packages(sigmf, tmp_path, datatype, stored, name):
    np.random.default_rng(0).integers(-128, 128, 8000).astype(stored).tofile(
        tmp_path / "theirs.sigmf-data"
    )
    header = {"core:datatype": datatype, "core:sample_rate": RATE, "core:num_channels": 4}
    theirs = sigmf.SigMFFile(data_file=tmp_path / "theirs.sigmf-data", global_info=header)
    theirs.add_capture(0, {"core:frequency": 3.5e9, "core:datetime": "2027-01-15T08:00:00.25Z"})
    theirs.tofile(tmp_path / "theirs.sigmf-meta")
    theirs.archive(str(tmp_path / name.replace("theirs.sigmf-data", "packed")))
    heard, tags = replay(LINK, tmp_path / name)
    np.testing.assert_array_equal(heard.T, theirs.read_samples())
    assert serialised(tags[3]) == serialised(uhd_tags(0, EPOCH, 0.25, RATE, 3.5e9))


def test_version_1_1_of_the_metadata(tmp_path, monkeypatch):
    """The radio's clock shows no date, so the host's gives it."""
    monkeypatch.setattr(sigmf_blocks, "clock", SimpleNamespace(time=lambda: EPOCH + 0.25))
    mask, times = np.arange(300) != 151, {"sounding_period": 0.05, "turnaround": 0.02}
    link = make_link(antennas=2, uplink_mask=mask, element_spacing=0.04, **times)
    tags = uhd_tags(0, 7, 0.5, RATE, 3.8e9) + uhd_tags(2, 8, 0.5, RATE, 3.8e9)
    sent = np.array([[0.5, -0.25j, 2 - 2j]], np.complex64)
    options = {"direction": "downlink", "datatype": "ci16"}
    sink = record(link, tmp_path / "a", sent, lambda channel: tags, **options)
    assert sink.counters()["clipped"] == 2
    assert (tmp_path / "a.sigmf-data").read_bytes().hex(" ", 4) == "00400000 000000e0 ff7f0080"
    document = json.loads((tmp_path / "a.sigmf-meta").read_text())
    assert (
        document["global"].pop("fddcsi:link").items()
        >= json.loads("""{
      "antennas": 2, "subcarriers": 300, "subcarrier_spacing": 75e3, "uplink_carrier": 3.5e9,
      "downlink_carrier": 3.8e9, "element_spacing": 0.04, "downlink_subcarriers": 300,
      "fft_size": 512, "cyclic_prefix": 64, "backoff_db": 15, "sounding_period": 0.05,
      "turnaround": 0.02, "positions": [[-0.04, 0, 0], [0, 0, 0]], "polarisation": [0, 0],
      "uplink_unused": [1], "downlink_unused": []}""").items()
    )
    assert document == json.loads("""{
      "global": {"core:version": "1.2.0", "core:datatype": "ci16_le", "core:sample_rate": 38.4e6,
        "core:num_channels": 1, "core:recorder": "gr-fddcsi", "fddcsi:direction": "downlink",
        "core:extensions": [{"name": "fddcsi", "version": "1.1.0", "optional": true}]},
      "captures": [
        {"core:sample_start": 0, "core:frequency": 3.8e9, "fddcsi:rx_time": [7, 0.5],
         "core:datetime": "2027-01-15T08:00:00.250000000000Z", "fddcsi:host_clock": true,
         "core:global_index": 0},
        {"core:sample_start": 2, "core:frequency": 3.8e9, "fddcsi:rx_time": [8, 0.5],
         "core:datetime": "2027-01-15T08:00:01.250000000000Z", "fddcsi:host_clock": true,
         "core:global_index": 38400000}],
      "annotations": []}""")


def test_the_hosts_date_is_that_of_the_first_sample(tmp_path, monkeypatch):
    monkeypatch.setattr(sigmf_blocks, "clock", SimpleNamespace(time=lambda: EPOCH + 0.5))
    record(LINK, tmp_path / "a", samples(384, 1), direction="downlink")
    (capture,) = json.loads((tmp_path / "a.sigmf-meta").read_text())["captures"]
    assert capture["core:datetime"].startswith("2027-01-15T08:00:00.4999")


def test_version_1_0_opens_with_a_link(tmp_path):
    sent, extension = samples(9), {"name": "fddcsi", "version": "1.0.0", "optional": True}
    captures = [{"core:sample_start": 0, "core:frequency": 3.5e9, "fddcsi:rx_time": [7, 0.5]}]
    write_recording(tmp_path / "a", sent.T, captures, num_channels=4, extensions=[extension])
    heard, tags = replay(LINK, tmp_path / "a")
    np.testing.assert_array_equal(heard, sent)
    assert serialised(tags[3]) == serialised(uhd_tags(0, 7, 0.5, RATE, 3.5e9))
    with pytest.raises(ValueError, match="does not carry its link"):
        sigmf_source(None, tmp_path / "a")


def test_a_recording_carries_its_link(tmp_path):
    array, mask = ARRAYS["alternating polarisations"], np.arange(300) % 7 > 0
    link = make_link(antennas=None, array=array, downlink_mask=mask, cyclic_prefix=40)
    record(link, tmp_path / "a", samples(5, 11))
    source = sigmf_source(None, tmp_path / "a")
    carried = source.recording.link
    assert (carried.array, carried.cyclic_prefix, source.notes) == (array, 40, [])
    assert carried.uplink_mask.all() and np.array_equal(carried.downlink_mask, mask)
    assert "core:datetime" in (tmp_path / "a.sigmf-meta").read_text()
    assert "rx_time" not in [str(t.key) for t in replay(link, tmp_path / "a", 11)[1][0]]
    (note,) = sigmf_source(make_link(antennas=11), tmp_path / "a").notes
    assert "cyclic_prefix, positions, polarisation, downlink_unused" in note
    with pytest.raises(ValueError, match="of the uplink, not of the downlink"):
        sigmf_source(None, tmp_path / "a", "downlink")


def test_another_tools_headers_and_sample_counts(tmp_path):
    sent = samples(10, channels=1)
    data = b"head" + sent[0, :6].tobytes() + b"ab" + sent[0, 6:].tobytes() + b"trailer!"
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 4, "core:global_index": 100},
        {"core:sample_start": 6, "core:header_bytes": 2, "core:global_index": 100 + RATE / 2},
    ]
    write_recording(tmp_path / "a", data, captures, trailing_bytes=8)
    heard, (tags,) = replay(LINK, tmp_path / "a", channels=1, direction="downlink")
    np.testing.assert_array_equal(heard, sent)
    times = [(t.offset, pmt.to_python(t.value)) for t in tags if str(t.key) == "rx_time"]
    assert times == [(0, (0, 0.0)), (6, (0, 0.5))]


def test_a_list_of_recordings_lies_side_by_side(tmp_path):
    sent = samples(100)
    for channel, stream in enumerate(sent):
        write_recording(tmp_path / f"rx{channel}", stream[: 100 - channel].tobytes() + b"cut")
    heard, _ = replay(LINK, [tmp_path / f"rx{channel}" for channel in range(4)])
    np.testing.assert_array_equal(heard, sent[:, :97])


def test_a_bad_tag_is_counted_and_costs_no_samples(tmp_path):
    tags = [tag(5, "rx_time", pmt.from_double(1.5)), tag(9, "rx_rate", pmt.intern("fast"))]
    sink = record(LINK, tmp_path / "a", samples(100, 1), lambda _: tags, direction="downlink")
    assert sink.counters() == {"samples": 100, "invalid": 2}


@pytest.mark.parametrize(
    "header, message",
    [
        ({"num_channels": 2}, "2 channel"),
        ({"num_channels": 10**9}, "core:num_channels must be from"),
        ({"sample_rate": RATE * 1.0016}, r"38\.46144 MS/s.* 38\.4 MS/s"),
        ({"sample_rate": "fast"}, "core:sample_rate"),
        ({"datatype": "rf32_le"}, "must be complex"),
        ({"version": "2.0.0"}, "version 2.0.0 of SigMF"),
        ({"extensions": [{"name": "fddcsi", "version": "2.0.0"}]}, "fddcsi extension"),
        ({"dataset": "../elsewhere"}, "same directory"),
        ({"dataset": "absent.bin"}, "samples are missing"),
        ({"captures": [{"core:sample_start": 5}, {"core:sample_start": 1}]}, "order"),
        ({"captures": "none"}, "list of objects"),
    ],
)
def test_what_cannot_be_replayed_is_named(tmp_path, header, message):
    write_recording(tmp_path / "a", bytes(320), **{"num_channels": 4} | header)
    with pytest.raises(ValueError, match=message):
        sigmf_source(LINK, tmp_path / "a")


def test_a_coerced_rate_is_recorded_as_it_was(tmp_path):
    record(LINK, tmp_path / "a", samples(10), lambda _: uhd_tags(0, 0, 0.1, 40e6, 3.5e9))
    with pytest.raises(ValueError, match="recorded at 40 MS/s"):
        sigmf_source(LINK, tmp_path / "a")


def test_nothing_is_overwritten_unasked(tmp_path):
    (tmp_path / "a-ch2.sigmf-meta").write_text("precious")
    with pytest.raises(FileExistsError, match="a-ch2"):
        sigmf_sink(LINK, tmp_path / "a", file_per_channel=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
    second = record(LINK, tmp_path / "a", samples(7), file_per_channel=True, numbered=True)
    assert second.path == str(tmp_path / "a-2") and replay(LINK, second.path)[0].shape == (4, 7)
    record(LINK, tmp_path / "a", samples(10), file_per_channel=True, overwrite=True)
    assert replay(LINK, tmp_path / "a")[0].shape == (4, 10)


def test_a_full_disk_ends_the_recording_but_not_the_flowgraph(tmp_path, monkeypatch):
    limit_disk(monkeypatch, 700_001)
    sent = samples(50000)
    sink = record(LINK, tmp_path / "a", sent, overflowing_radio)
    assert "a.sigmf-data: the disk is full" in str(sink.error)
    kept = sink.counters()["samples"]
    assert kept >= 20001 and sink.counters()["lost_samples"] == 50000 - kept
    np.testing.assert_array_equal(replay(LINK, tmp_path / "a")[0], sent[:, :kept])


def test_a_killed_recording_is_readable(tmp_path):
    script = """
import numpy as np, sys
from gnuradio import blocks, gr
from support.recordings import *
from support.links import make_link
link, top = make_link(), gr.top_block()
sink = sigmf_sink(link, sys.argv[1], file_per_channel=True)
for channel, stream in enumerate(samples(5000)):
    source = blocks.vector_source_c(stream, True, tags=uhd_tags(0, 5, 0.5, link.sample_rate, 3.5e9))
    top.connect(source, blocks.throttle(8, 1e6), (sink, channel))
top.run()
"""
    command = [sys.executable, "-c", f"import sys; sys.path = {sys.path}\n{script}", tmp_path / "a"]
    last = tmp_path / "a-ch3.sigmf-data"
    with subprocess.Popen(command) as process:
        try:
            wait_until(lambda: last.exists() and last.stat().st_size > 100_000)
        finally:
            process.kill()
    heard, tags = replay(LINK, tmp_path / "a")
    count = heard.shape[1]
    assert count > 12500
    np.testing.assert_array_equal(heard, samples(5000)[:, np.arange(count) % 5000])
    assert sorted({t.offset for t in tags[3]}) == list(range(0, count, 5000))
