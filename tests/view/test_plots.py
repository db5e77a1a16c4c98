"""What the plots hold. Here they are drawn in the test's process, where they can be read."""

import contextlib
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi.precoding.qam import qam_pattern
from gnuradio.fddcsi.view.data_state import DataState
from gnuradio.fddcsi.view.loop_state import HISTORY, LoopState
from support.bad_pdus import spoiled
from support.links import make_link
from support.message_loop import LINK
from support.screen import application
from support.view_pdus import ANGLE, DELAY, loop_pdus

from gnuradio.fddcsi.view.data_canvas import DataCanvas  # isort: skip
from gnuradio.fddcsi.view.loop_canvas import LoopCanvas  # isort: skip

PORTS = ("soundings", "paths", "csi", "scores")


class Plots:
    def __init__(self, link=LINK, calibration=None):
        application()
        self.state = LoopState(link, lambda: calibration)
        self.canvas = LoopCanvas(self.state.link)

    def take(self, port, meta, data):
        handler = getattr(self.state, "take_sounding" if port == "soundings" else f"take_{port}")
        handler(*fddcsi.read_pdu(fddcsi.make_pdu(meta, data)))

    def feed(self, number, ports=PORTS):
        for port in ports:
            self.take(port, *loop_pdus(number, self.state.link)[port])

    def draw(self, antenna=0):
        """The (x, y) of each named curve."""
        self.canvas.draw(self.state.snapshot(), antenna)
        return {
            item.name(): item.getData()
            for item in self.canvas.scene().items()
            if hasattr(item, "getData")
        }

    def brightest(self):
        """The map's peak, in the axes' units."""
        item = self.canvas._map._image
        pixel = np.unravel_index(item.image.argmax(), item.image.shape)
        return item.transform().map(pixel[0] + 0.5, pixel[1] + 0.5)


@pytest.fixture
def make_plots():
    made = []
    yield lambda *arguments: made.append(Plots(*arguments)) or made[-1]
    for plots in made:
        plots.canvas.hide()


@pytest.mark.parametrize("ports", [PORTS, ("paths", "scores")], ids=["measured", "fitted"])
def test_marks_and_peak_lie_on_the_paths(make_plots, ports):
    plots = make_plots()
    plots.feed(1, ports)
    curves, places = plots.draw(), np.array([DELAY * 1e9, np.degrees(ANGLE)])
    assert np.array(curves["paths found"]) == pytest.approx(places)
    assert np.array(curves["true paths"]) == pytest.approx(places, abs=1e-6)
    assert plots.brightest() == pytest.approx(places[:, 0], abs=2)


def test_the_map_is_calibrated(make_plots):
    chains = np.exp(1j * np.array([0, 2, -1, 3])) * np.ones(LINK.uplink.shape)
    plots = make_plots(LINK, SimpleNamespace(rx=chains))
    plots.feed(1, ["paths"])
    meta, channel = loop_pdus(1)["soundings"]
    plots.take("soundings", meta, channel * chains)
    plots.draw()
    assert plots.brightest() == pytest.approx((0, np.degrees(ANGLE[0])), abs=2)


def test_the_response_is_the_chosen_antennas_over_the_truth(make_plots):
    plots = make_plots()
    plots.feed(1)
    curves, truth = plots.draw(antenna=2), loop_pdus(1)["scores"][1][1]
    tones = np.delete(np.arange(300), 150)
    megahertz, gain_db = curves["reference response"]
    assert megahertz == pytest.approx((tones - 150) * 0.075)
    assert gain_db == pytest.approx(20 * np.log10(abs(truth[tones, 2])), abs=1e-3)
    assert curves["estimated response"][1] == pytest.approx(gain_db - 6.0206, abs=1e-3)


def test_the_history_is_bounded_and_starts_again_with_a_new_user(make_plots):
    plots, (meta, csi) = make_plots(), loop_pdus(0)["csi"]
    for number in range(HISTORY + 20):
        changes = {"pdu_num": number, "estimated_nmse_db": -number / 10}
        plots.take("csi", meta | changes | {"model_mismatch": number == HISTORY}, csi)
    curves = plots.draw()
    age, error = curves["estimated error"]
    assert len(age) == HISTORY and error == pytest.approx((age - HISTORY - 19) / 10)
    assert np.ravel(curves["flagged"]) == pytest.approx([19, -HISTORY / 10])
    plots.feed(10**6, ["csi"])
    assert len(plots.draw()["estimated error"][0]) == 1


def test_a_station_that_only_listens_gets_its_uplink_and_residual(make_plots):
    plots = make_plots()
    plots.feed(1, ["soundings", "paths"])
    curves = plots.draw()
    fitted, measured = curves["estimated response"][1], curves["reference response"][1]
    assert len(fitted) == 299 and fitted == pytest.approx(measured, abs=0.01)
    assert curves["estimated error"][1] == pytest.approx([-20.04], abs=0.01)


@pytest.mark.parametrize(
    "changes",
    [{"antennas": 1}, {"antennas": 33, "subcarriers": 25}, {"downlink_subcarriers": 120}],
    ids=str,
)
def test_odd_links_and_soundings_without_paths_are_drawn(make_plots, changes):
    plots = make_plots(make_link(**changes))
    plots.feed(1)
    assert len(plots.draw()["paths found"][0]) == 3
    nothing = np.zeros(0)
    plots.take("soundings", {"pdu_num": 2}, np.zeros(plots.state.link.uplink.shape, complex))
    plots.take("paths", {"pdu_num": 2, "delay": nothing, "angle": nothing}, nothing + 0j)
    plots.take("scores", loop_pdus(2)["scores"][0], np.zeros((2, *plots.state._shape), complex))
    assert len(plots.draw()["paths found"][0]) == 0
    assert len(plots.canvas.picture(600, 300, 2).pixels) == 4 * 1200 * 600


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("port", PORTS)
def test_whatever_the_live_view_accepts_can_be_drawn(make_plots, port):
    plots, accepted = make_plots(), 0
    plots.feed(1, ["paths"] if port in ("paths", "csi") else PORTS)
    for pdu in spoiled(loop_pdus(1)[port], seed=3, count=60):
        try:
            plots.take(port, *pdu)
        except ValueError:
            continue
        accepted += 1
        plots.draw()
        plots.canvas.picture(400, 200, 1)
    assert 5 <= accepted < 60


def test_whatever_the_constellation_view_accepts_can_be_drawn():
    application()
    state, pattern = DataState(LINK, 16), qam_pattern(16, 100)
    canvas = DataCanvas(state.points)
    for pdu in spoiled(({"snr_db": 10.0, "gain_db": 6.0}, pattern), seed=4, count=30):
        with contextlib.suppress(ValueError):
            state.precoded.take(*fddcsi.read_pdu(fddcsi.make_pdu(*pdu)))
        canvas.draw(pattern, state.precoded.symbols)
        canvas.picture(400, 200, 1)
    canvas.hide()
    assert 5 <= state.precoded.count < 30
    assert np.array_equal(canvas._clouds[0].getData(), [pattern.real, pattern.imag])
