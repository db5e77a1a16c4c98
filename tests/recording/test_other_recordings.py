"""Other tools' SigMF: several recordings side by side, odd metadata, and archives."""

import json
import tarfile
import zipfile

import numpy as np
import pmt
import pytest
from gnuradio.fddcsi.recording import sigmf_source
from support.links import make_link
from support.recordings import replay, samples, write_recording

LINK = make_link(antennas=2)
RATE = LINK.sample_rate
STREAM = samples(100, channels=1)[0]


def capture(start=0, index=None, late=None, digits=9, **keys):
    """`late` is in samples after noon."""
    keys |= {"sample_start": start, "global_index": index}
    if late is not None:
        keys["datetime"] = "2026-01-01T12:00:00" + f"{late / RATE:.{digits}f}Z"[1:]
    return {f"core:{key}": value for key, value in keys.items() if value is not None}


def pair(tmp_path, first, second):
    """Each is (the moments of STREAM that the file holds, its captures[, its global keys])."""
    return [
        write_recording(tmp_path / f"ch{at}", STREAM[moments], captures, **dict(*header))
        for at, (moments, captures, *header) in enumerate((first, second))
    ]


ALL, GAPPED = np.r_[:100], np.r_[:40, 42:100]
DISAGREEING = {
    "a gap by index": ((ALL, [capture(0, 0)]), (GAPPED, [capture(0, 0), capture(40, 42)]), GAPPED),
    "a gap in the first": ((GAPPED, [capture(), capture(40, 42)]), (ALL, [capture()]), GAPPED),
    "a gap by date": (
        (ALL, [capture(late=0)]),
        (GAPPED, [capture(late=0), capture(40, late=42)]),
        GAPPED,
    ),
    "a gap in each": (
        (np.r_[:10, 50:100], [capture(0, 0), capture(10, 50)]),
        (np.r_[:40, 60:100], [capture(0, 0), capture(40, 60)]),
        np.r_[:10, 60:100],
    ),
    "late by index": ((ALL, [capture(0, 500)]), (ALL[3:], [capture(0, 503)]), ALL[3:]),
    "early by date": ((ALL[3:], [capture(late=3)]), (ALL, [capture(late=0, digits=0)]), ALL[3:]),
    "late by offset": ((ALL, [capture()]), (ALL[7:], [capture(7)], {"offset": 7}), ALL[7:]),
    "short": ((ALL, [capture()]), (ALL[:30], [capture()]), ALL[:30]),
}


@pytest.mark.parametrize("case", DISAGREEING)
def test_channels_are_aligned_by_what_they_state(tmp_path, case):
    *recordings, shared = DISAGREEING[case]
    paths = pair(tmp_path, *recordings)
    heard, tags = replay(LINK, paths, channels=2)
    np.testing.assert_array_equal(heard, [STREAM[shared]] * 2)
    (note,) = sigmf_source(LINK, paths).notes
    longest = max(len(each[0]) for each in recordings)
    assert "ch1.sigmf-data" in note and f"{longest - len(shared)} of the {longest} samples" in note
    # The receiver learns of each gap from channel 0's times.
    times = {t.offset: pmt.to_python(t.value)[1] for t in tags[0] if str(t.key) == "rx_time"}
    for after in np.flatnonzero(np.diff(shared) > 1) + 1:
        assert (times[after] - times[0]) * RATE == pytest.approx(shared[after] - shared[0])


@pytest.mark.parametrize(
    "captures, message",
    [
        ([capture(late=40, digits=6)], r"ch1.sigmf-data is stated to start 1e-06 s after"),
        ([capture(late=2.5)], "ch1.sigmf-data is stated to start"),
        ([capture(late=500)], "ch1.sigmf-data has no moment in common"),
        ([capture(late=0), capture(40, late=4000, digits=6)], "ch1.sigmf-data jumps"),
        ([capture(late=0), capture(40, late=42.5)], "ch1.sigmf-data jumps by 2.5"),
        ([capture(late=0), capture(40, late=20)], "ch1.sigmf-data jumps by -19.9"),
    ],
)
def test_a_vague_disagreement_is_refused_naming_the_channel(tmp_path, captures, message):
    paths = pair(tmp_path, (ALL, [capture(late=0, digits=0)]), (ALL, captures))
    with pytest.raises(ValueError, match=message):
        sigmf_source(LINK, paths)
    if len(captures) == 1:
        heard, _ = replay(LINK, paths, channels=2, start_together=True)
        np.testing.assert_array_equal(heard, [STREAM] * 2)


def test_a_rounded_date_is_no_gap(tmp_path):
    rounded = [capture(late=0, digits=6), capture(50, late=50, digits=6)]
    paths = pair(tmp_path, (ALL, rounded[:1]), (ALL, rounded))
    np.testing.assert_array_equal(replay(LINK, paths, channels=2)[0], [STREAM] * 2)


def test_another_carrier_on_any_channel_and_capture(tmp_path):
    retuned = [capture(frequency=3.5e9), capture(60, frequency=2.4e9)]
    source = sigmf_source(LINK, pair(tmp_path, (ALL, retuned[:1]), (ALL, retuned)))
    (note,) = source.notes
    assert "ch1.sigmf-data was recorded at 2400 MHz from sample 60" in note
    assert source.counters()["other_carrier"] == 1


def test_a_file_that_is_cut_short_is_named(tmp_path):
    write_recording(tmp_path / "a", STREAM.tobytes()[:-11], num_channels=2)
    (note,) = sigmf_source(LINK, tmp_path / "a").notes
    assert "a.sigmf-data" in note and "1 sample (5 of 16 bytes) is left out after 49" in note
    write_recording(tmp_path / "a", STREAM, [capture(), capture(80)], num_channels=2)
    assert "cut short: it holds 50 samples" in sigmf_source(LINK, tmp_path / "a").notes[0]


def test_each_recording_counts_once_and_their_order_is_checked(tmp_path):
    for number in (1, 2, 10):
        write_recording(tmp_path / f"ch{number}", STREAM)
    with pytest.raises(ValueError, match=r"1 channel.*one recording"):
        sigmf_source(LINK, [tmp_path / "ch1.sigmf-data", tmp_path / "ch1.sigmf-meta"])
    (note,) = sigmf_source(make_link(antennas=3), sorted(tmp_path.iterdir())).notes
    assert "not in the order of their numbers" in note


@pytest.mark.parametrize(
    "keys, header, time, noted",
    [
        ({"datetime": "1970-01-01T00:00:020Z"}, {}, (2, 0), "core:datetime"),
        ({"datetime": "1970-01-01T00:00:021.5e-05Z"}, {}, (2, 1.5e-5), "core:datetime"),
        ({"datetime": "1970-01-01t01:00:02.5+0100"}, {}, (2, 0.5), None),
        ({"datetime": "yesterday"}, {}, None, "core:datetime is ignored"),
        ({"datetime": "2026-02-30T00:00:00Z"}, {}, None, "core:datetime is ignored"),
        ({"datetime": "1969-12-31T23:59:59Z"}, {}, None, "core:datetime is ignored"),
        ({"frequency": "unknown"}, {}, None, "core:frequency is ignored"),
        ({"index": -1}, {}, None, "core:global_index is ignored"),
        ({"frequency": "3.5e9"}, {"sample_rate": "38400000", "version": None}, None, None),
        ({}, {"extensions": ["antenna"], "offset": None}, None, None),
        ({}, {"sample_rate": None}, None, "no core:sample_rate"),
        ({}, {"dataset": "/data/before.sigmf-data"}, None, "a.sigmf-data beside it"),
    ],
)
def test_optional_metadata_never_stops_a_read(tmp_path, keys, header, time, noted):
    path = write_recording(tmp_path / "a", STREAM, [capture(**keys)], num_channels=2, **header)
    heard, tags = replay(LINK, path, channels=2)
    np.testing.assert_array_equal(heard.T.ravel(), STREAM)
    times = [pmt.to_python(t.value) for t in tags[0] if str(t.key) == "rx_time"]
    assert times == ([time] if time else [])
    assert [noted in note for note in sigmf_source(LINK, path).notes] == [True] * bool(noted)


@pytest.mark.parametrize("packing", ["", ".gz", ".bz2", ".zip"])
def test_an_archive_of_a_collection(tmp_path, packing):
    pair(tmp_path, (ALL, [capture()]), (ALL[::-1], [capture()]))
    collection = {"collection": {"core:streams": [{"name": "ch1"}, {"name": "ch0"}]}}
    (tmp_path / "both.sigmf-collection").write_text(json.dumps(collection))
    members, path = sorted(tmp_path.iterdir()), tmp_path / f"packed.sigmf{packing}"

    def pack(files):
        is_zip = packing == ".zip"
        with (
            zipfile.ZipFile(path, "w") if is_zip else tarfile.open(path, "w:" + packing[1:]) as out
        ):
            for file in files:
                (out.write if is_zip else out.add)(file, f"packed/{file.name}")

    pack(members)
    heard, _ = replay(LINK, tmp_path / "packed", channels=2)
    np.testing.assert_array_equal(heard, [STREAM[::-1], STREAM])
    path.write_bytes(path.read_bytes()[: 1000 if packing else 5000])
    with pytest.raises(ValueError, match=f"cannot read .*packed.sigmf{packing}"):
        sigmf_source(LINK, path)
    pack(members[1:])
    with pytest.raises(ValueError, match="2 recordings, and no one collection"):
        sigmf_source(LINK, path)
