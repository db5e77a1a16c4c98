"""What the plots hold. Here they are drawn in the test's process, where they can be read."""

import contextlib
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi.precoding.qam import qam_pattern
from gnuradio.fddcsi.view.data_state import DataState, Frames
from gnuradio.fddcsi.view.loop_state import PORTS, LoopState
from gnuradio.fddcsi.view.user_state import HISTORY
from support.bad_pdus import spoiled
from support.links import make_link
from support.message_loop import LINK
from support.screen import application
from support.view_pdus import ANGLE, DELAY, loop_pdus

from gnuradio.fddcsi.view.data_canvas import DataCanvas  # isort: skip
from gnuradio.fddcsi.view.loop_canvas import LoopCanvas  # isort: skip

FOUND, TRUE = "found delay and angle", "true delay and angle"


class Plots:
    def __init__(self, link=LINK, calibration=None):
        application()
        self.state = LoopState(link, SimpleNamespace(calibration=calibration))
        self.canvas = LoopCanvas(self.state.link)

    def take(self, port, meta, data):
        self.state.take(port, *fddcsi.read_pdu(fddcsi.make_pdu(meta, data)))

    def feed(self, number, ports=PORTS, **changes):
        for port in ports:
            meta, data = loop_pdus(number, self.state.link)[port]
            self.take(port, meta | changes, data)

    def draw(self, antenna=0, user=0):
        """The (x, y) of each named curve."""
        self.canvas.draw(self.state.snapshot(user), antenna)
        return {
            item.name(): item.getData()
            for item in self.canvas.scene().items()
            if hasattr(item, "getData")
        }

    def brightest(self, which="_by_delay"):
        """The map's peak, in the axes' units."""
        item = getattr(self.canvas._maps, which).image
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
    assert np.array(curves[FOUND]) == pytest.approx(places)
    assert np.array(curves[TRUE]) == pytest.approx(places, abs=1e-6)
    assert plots.brightest() == pytest.approx(places[:, 0], abs=2)


@pytest.mark.parametrize("array", ["6x6", "4x4x2", "ring16"])
def test_an_array_with_height_gets_a_map_of_directions(make_plots, array):
    plots = make_plots(make_link(antennas=None, array=array))
    link, elevation = plots.state.link, np.array([-0.4, 0.2, 0.5])
    gain = np.squeeze(np.outer([1, 0.5j, -0.3], np.ones(link.array.polarisations)))
    meta = {"pdu_num": 1, "delay": DELAY, "angle": ANGLE, "elevation": elevation}
    plots.take("paths", meta, gain)
    meta |= {f"true_{key}": meta[key] for key in ("delay", "angle", "elevation")}
    plots.take("scores", meta, np.ones((2, *link.downlink.shape), complex))
    curves, places = plots.draw(), np.degrees([ANGLE, elevation])
    for kind in ("found", "true"):
        assert np.array(curves[f"{kind} angle and elevation"]) == pytest.approx(places)
    assert plots.brightest("_by_direction") == pytest.approx(places[:, 0], abs=2)


def test_relative_angles_are_labelled_and_not_held_against_the_truth(make_plots):
    plots = make_plots()
    for number, relative in enumerate([True, False]):
        plots.feed(number, relative_angles=relative)
        curves, (plot,) = plots.draw(), plots.canvas._maps.plots
        assert ("common turn" in plot.getAxis("left").labelText) == relative
        assert len(curves[TRUE][0]) == (0 if relative else 3)


def test_the_error_when_used_shows_what_is_known_of_it(make_plots):
    plots = make_plots()
    plots.feed(1, ["csi"])
    assert "held" not in plots.draw()
    # On a radio there are only the station's own words, which belong to a burst.
    plots.feed(70, ["predictions"], too_fast=True, estimated_nmse_db=-4.0)
    plots.feed(71, ["predictions"])
    plots.feed(2, ["csi"], burst_num=70)
    # A scorer without predictions repeats the held error, which is no prediction's.
    meta, channels = loop_pdus(3)["scores"]
    del meta["estimated_nmse_at_use_db"]
    plots.take("scores", meta | {"nmse_at_use_db": -8.0, "held_nmse_db": -8.0}, channels)
    plots.feed(4, ["scores"])
    curves = {name: np.transpose(points).tolist() for name, points in plots.draw().items()}
    assert curves["held"] == [[1, -8], [0, -7]] and curves["predicted"] == [[0, -21]]
    assert curves["estimated_at_use"] == [[2, -4], [0, -19]] and curves["too_fast"] == [[2, -4]]


def test_users_are_kept_apart(make_plots):
    plots = make_plots()
    for number in range(3):
        plots.feed(number, ["scores"], user=5, downlink_nmse_db=-5.0)
        plots.feed(10**6 + number, user=2)
    assert plots.state.users == [2, 5]
    assert plots.draw(user=2)["true"][1].tolist() == [-26] * 3
    curves = plots.draw(user=5)
    assert curves["true"][1].tolist() == [-5] * 3 and len(curves[FOUND][0]) == 0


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
    age, error = curves["estimated"]
    assert len(age) == HISTORY and error == pytest.approx((age - HISTORY - 19) / 10)
    assert np.ravel(curves["mismatch"]) == pytest.approx([19, -HISTORY / 10])
    plots.feed(10**6, ["csi"])
    assert len(plots.draw()["estimated"][0]) == 1


def test_a_station_that_only_listens_gets_its_uplink_and_residual(make_plots):
    plots = make_plots()
    plots.feed(1, ["soundings", "paths"])
    curves = plots.draw()
    fitted, measured = curves["estimated response"][1], curves["reference response"][1]
    assert len(fitted) == 299 and fitted == pytest.approx(measured, abs=0.01)
    assert curves["estimated"][1] == pytest.approx([-20.04], abs=0.01)


@pytest.mark.parametrize(
    "changes",
    [{"antennas": 1}, {"antennas": 33, "subcarriers": 25}, {"downlink_subcarriers": 120}],
    ids=str,
)
def test_odd_links_and_soundings_without_paths_are_drawn(make_plots, changes):
    plots = make_plots(make_link(**changes))
    plots.feed(1)
    assert len(plots.draw()[FOUND][0]) == 3
    nothing = np.zeros(0)
    plots.take("soundings", {"pdu_num": 2}, np.zeros(plots.state.link.uplink.shape, complex))
    plots.take("paths", {"pdu_num": 2, "delay": nothing, "angle": nothing}, nothing + 0j)
    plots.take(
        "scores",
        loop_pdus(2)["scores"][0],
        np.zeros((2, *plots.state.link.downlink.shape), complex),
    )
    assert len(plots.draw()[FOUND][0]) == 0
    assert len(plots.canvas.picture(600, 300, 2).pixels) == 4 * 1200 * 600


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("port", ["soundings", "paths", "csi", "scores"])
def test_whatever_the_live_view_accepts_can_be_drawn(make_plots, port):
    plots, accepted = make_plots(), 0
    plots.feed(1, ["paths"] if port in ("paths", "csi") else PORTS)
    for pdu in spoiled(loop_pdus(1)[port], seed=3, count=40):
        try:
            plots.take(port, *pdu)
        except ValueError:
            continue
        accepted += 1
        plots.draw()
        plots.canvas.picture(400, 200, 1)
    assert 5 <= accepted < 40


def test_whatever_the_constellation_view_accepts_can_be_drawn():
    application()
    state, pattern = DataState(LINK, 16), qam_pattern(16, 299)
    canvas = DataCanvas(state.points, [("a", "#000000"), ("b", "#000000")], 2, True)
    for pdu in spoiled(({"snr_db": 10.0, "gain_db": 6.0, "rate": 3.0}, pattern), seed=4, count=30):
        with contextlib.suppress(ValueError):
            state.precoded.take(*fddcsi.read_pdu(fddcsi.make_pdu(*pdu)))
        canvas.draw([Frames(pattern), *state.precoded.frames], state.precoded.sum_rates, [])
        canvas.picture(400, 200, 1)
    canvas.hide()
    assert 5 <= state.precoded.count < 30
    assert np.array_equal(canvas._panels[0]._cloud.getData(), [pattern.real, pattern.imag])
