"""The recording blocks beside a running station."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from gnuradio import fddcsi, gr
from gnuradio.fddcsi.flowgraphs.simulated_loop import SimulatedLoop, with_short_period
from mako.template import Template
from support.flowgraphs import running, wait_for_count
from support.links import make_link


@pytest.mark.parametrize("block, second", [("csi_log", "a-2.npy"), ("sigmf_sink", "a.npy-2")])
def test_a_second_run_from_grc_keeps_the_first(tmp_path, block, second):
    text = (Path(__file__).parents[2] / f"grc/fddcsi_{block}.block.yml").read_text()
    definition = yaml.safe_load(text)
    values = {p["id"]: p.get("default") or p["options"][0] for p in definition["parameters"]}
    code = Template(definition["templates"]["make"]).render(**values | {"path": "path"})
    names = {"fddcsi": fddcsi, "link": make_link(), "path": tmp_path / "a.npy"}
    assert [Path(eval(code, names).path).name for _ in range(2)] == ["a.npy", second]


def test_a_replay_finds_what_the_live_station_logged(tmp_path):
    link = with_short_period(make_link(antennas=2, subcarriers=100))
    loop = SimulatedLoop(link, lambda meta, channels: None, snr_db=20)
    sink = fddcsi.sigmf_sink(link, tmp_path / "run")
    log = fddcsi.csi_log(link, tmp_path / "live.npy")
    for antenna in range(link.antennas):
        loop.connect((loop.channel, 1 + antenna), (sink, antenna))
    for port in ("paths", "csi"):
        loop.msg_connect(loop.station, port, log, port)
    with running(loop):
        wait_for_count(log, "csi", 5)
        # The sink may lag behind the station.
        wait_for_count(sink, "samples", sink.nitems_read(0) + (1 << 20))
    live = fddcsi.read_csi_log(tmp_path / "live.npy")
    assert len(set(live["pdu_num"])) == len(live) and "invalid" not in log.counters()
    live = live[live["has_csi"]][:5]
    assert np.isfinite(live["csi"]).all() and (live["feedback_bytes"] > 0).all()

    top, source = gr.top_block(), fddcsi.sigmf_source(link, tmp_path / "run")
    receiver = fddcsi.uplink_receiver(link, lossless=True)
    again = fddcsi.csi_log(link, tmp_path / "again.npy", with_csi=False)
    for antenna in range(link.antennas):
        top.connect((source, antenna), (receiver, antenna))
    top.msg_connect(receiver, "paths", again, "paths")
    top.run()
    replayed = fddcsi.read_csi_log(tmp_path / "again.npy")
    replayed = replayed[np.isin(replayed["pdu_num"], live["pdu_num"])]
    live = np.sort(live, order="pdu_num")
    for field in ("rx_seconds", "rx_fraction", "delay", "angle", "gain"):
        np.testing.assert_allclose(replayed[field], live[field], rtol=1e-5, err_msg=field)
