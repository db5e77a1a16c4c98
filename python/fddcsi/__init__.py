"""Downlink channel reconstruction for FDD arrays: the array API and the GNU Radio blocks."""

from ._installation import check_installation
from ._moved import moved_module as __getattr__  # noqa: F401
from ._version import __version__

check_installation()

from .blocks.band_scorer import band_scorer
from .blocks.csi_scorer import csi_scorer
from .blocks.equalizer import equalizer
from .blocks.gain_estimator import gain_estimator
from .blocks.nomp import nomp
from .blocks.pdu import DeviceTime, make_pdu, read_pdu
from .blocks.pilot_planner import pilot_planner
from .blocks.precoder import precoder
from .blocks.qam_source import qam_source
from .blocks.reconstructor import reconstructor
from .calibration import Calibration
from .config import LinkFile, load_link_file
from .core.array import Array
from .core.link import Band, Link
from .core.metrics import aligned_nmse_db, beamforming_loss_db, nmse_db
from .core.model import channel_response
from .downlink import (
    GainReport,
    PilotPlan,
    Reconstruction,
    estimate_gains,
    infer_downlink,
    plan_pilots,
    reconstruct,
    report_sounding,
)
from .ends import base_station, uplink_receiver, user_terminal
from .estimation import EstimatorOptions, PathEstimator, Paths, PathTracker
from .evaluation import (
    LoopResult,
    StreamResult,
    Sweep,
    evaluate,
    run_loop,
    run_stream,
    split_bands,
    sweep,
)
from .files.measurement import Measurement, read_measurement
from .flowgraphs.panels import calibration_panel
from .loop import LoopPlan, MultiUserLoop, SelfCalibration, SharedPlan, StationLoop, UserLoop
from .plots import plot_azimuth_elevation_map, plot_csi, plot_delay_angle_map, plot_paths
from .precoding import matched_weights, sum_rate, zero_forcing_weights
from .radio import set_up_usrp
from .recording import csi_log, read_csi_log, sigmf_sink, sigmf_source
from .simulation import (
    ClusterScene,
    FixedScene,
    Impairments,
    MobileScene,
    MovingScene,
    RandomScene,
    RayScene,
    TruePaths,
    fdd_channel,
    simulated_station_radio,
    simulated_user_radio,
)
from .view import constellation_view, live_view
from .waveform import (
    burst_samples,
    downlink_burst,
    pilot_extractor,
    pilot_generator,
    sounding_source,
    uplink_burst,
)

__all__ = [
    "Array",
    "Band",
    "Calibration",
    "ClusterScene",
    "DeviceTime",
    "EstimatorOptions",
    "FixedScene",
    "GainReport",
    "Impairments",
    "Link",
    "LinkFile",
    "LoopPlan",
    "LoopResult",
    "Measurement",
    "MobileScene",
    "MovingScene",
    "MultiUserLoop",
    "PathEstimator",
    "PathTracker",
    "Paths",
    "PilotPlan",
    "RandomScene",
    "RayScene",
    "Reconstruction",
    "SelfCalibration",
    "SharedPlan",
    "StationLoop",
    "StreamResult",
    "Sweep",
    "TruePaths",
    "UserLoop",
    "__version__",
    "aligned_nmse_db",
    "band_scorer",
    "base_station",
    "beamforming_loss_db",
    "burst_samples",
    "calibration_panel",
    "channel_response",
    "constellation_view",
    "csi_log",
    "csi_scorer",
    "downlink_burst",
    "equalizer",
    "estimate_gains",
    "evaluate",
    "fdd_channel",
    "gain_estimator",
    "infer_downlink",
    "live_view",
    "load_link_file",
    "make_pdu",
    "matched_weights",
    "nmse_db",
    "nomp",
    "pilot_extractor",
    "pilot_generator",
    "pilot_planner",
    "plan_pilots",
    "plot_azimuth_elevation_map",
    "plot_csi",
    "plot_delay_angle_map",
    "plot_paths",
    "precoder",
    "qam_source",
    "read_csi_log",
    "read_measurement",
    "read_pdu",
    "reconstruct",
    "reconstructor",
    "report_sounding",
    "run_loop",
    "run_stream",
    "set_up_usrp",
    "sigmf_sink",
    "sigmf_source",
    "simulated_station_radio",
    "simulated_user_radio",
    "sounding_source",
    "split_bands",
    "sum_rate",
    "sweep",
    "uplink_burst",
    "uplink_receiver",
    "user_terminal",
    "zero_forcing_weights",
]
