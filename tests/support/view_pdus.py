"""What the loop would send to the live view, made from known paths."""

import numpy as np

from support.message_loop import LINK
from support.physics import response

DELAY, ANGLE = np.array([0, 260e-9, 700e-9]), np.array([0.1, -0.6, 0.8])
GAIN = np.array([1, 0.7j, -0.5])
FLIGHT = 90e-9  # the truth's delays are not counted from the strongest path


def loop_pdus(number, link=LINK):
    truth = response(link.downlink, DELAY, ANGLE, GAIN[::-1])
    sounding = {"pdu_num": number, "snr_db": 20.0}
    paths = sounding | {"delay": DELAY, "angle": ANGLE, "residual_power": 0.0174}
    paths |= {"noise_variance": 0.0174, "narrowband": False}
    csi = paths | {"estimated_nmse_db": -24.0, "model_mismatch": False, "feedback_bytes": 31}
    scores = csi | {"delay": DELAY + FLIGHT, "true_delay": DELAY + FLIGHT, "true_angle": ANGLE}
    scores |= {"downlink_nmse_db": -26.0, "held_nmse_db": -7.0, "nmse_at_use_db": -21.0}
    prediction = {"pdu_num": number, "estimated_nmse_db": -19.0, "too_fast": False}
    return {
        "predictions": (prediction, truth / 2),
        "soundings": (sounding, response(link.uplink, DELAY, ANGLE, GAIN)),
        "paths": (paths, GAIN),
        "csi": (csi, truth / 2),
        "scores": (scores | {"estimated_nmse_at_use_db": -19.0}, np.stack([truth / 2, truth])),
    }
