"""Driving the recording blocks as a radio would."""

import json

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio.fddcsi.recording import sigmf_sink, sigmf_source


def samples(count, channels=4, seed=0):
    """[channel, sample], within full scale."""
    parts = np.random.default_rng(seed).uniform(-0.9, 0.9, (channels, 2 * count))
    return parts.astype(np.float32).view(np.complex64)


def tag(offset, key, value):
    result = gr.tag_t()
    result.offset, result.key, result.value = offset, pmt.intern(key), value
    return result


def uhd_tags(offset, seconds, fraction, rate, frequency):
    time = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
    return [
        tag(offset, "rx_time", time),
        tag(offset, "rx_rate", pmt.from_double(rate)),
        tag(offset, "rx_freq", pmt.from_double(frequency)),
    ]


def record(link, path, streams, tags=lambda channel: [], **options):
    top, sink = gr.top_block(), sigmf_sink(link, path, **options)
    for channel, stream in enumerate(streams):
        top.connect(blocks.vector_source_c(stream, tags=tags(channel)), (sink, channel))
    top.run()
    return sink


def write_recording(path, data, captures=({"core:sample_start": 0},), **header):
    """As another tool would, at the rate of `make_link`. `header` gives the global core keys."""
    header = {f"core:{key}": value for key, value in header.items()}
    defaults = {"core:datatype": "cf32_le", "core:sample_rate": 38.4e6, "core:version": "1.0.0"}
    document = {"global": defaults | header, "captures": captures, "annotations": []}
    path.with_suffix(".sigmf-meta").write_text(json.dumps(document))
    path.with_suffix(".sigmf-data").write_bytes(data if isinstance(data, bytes) else data.tobytes())
    return path


def replay(link, path, channels=4, **options):
    """The samples [channel, sample] and each channel's tags."""
    top, source = gr.top_block(), sigmf_source(link, path, **options)
    sinks = [blocks.vector_sink_c() for _ in range(channels)]
    for channel, sink in enumerate(sinks):
        top.connect((source, channel), sink)
    top.run()
    return np.array([sink.data() for sink in sinks], np.complex64), [s.tags() for s in sinks]


def serialised(tags):
    """Tags in a form that is equal only if offsets, PMT types and every bit are."""
    return sorted((t.offset, str(t.key), pmt.serialize_str(t.value)) for t in tags)
