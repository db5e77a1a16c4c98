"""The downlink half of the loop: plan pilots, estimate their gains, reconstruct the channel."""

from .simple import (
    GainReport,
    PilotPlan,
    Reconstruction,
    estimate_gains,
    infer_downlink,
    plan_pilots,
    reconstruct,
    report_sounding,
)

__all__ = [
    "GainReport",
    "PilotPlan",
    "Reconstruction",
    "estimate_gains",
    "infer_downlink",
    "plan_pilots",
    "reconstruct",
    "report_sounding",
]
