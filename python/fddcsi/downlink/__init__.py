"""The downlink half of the loop: plan pilots, estimate their gains, reconstruct the channel."""

from .plan import PilotPlan
from .planning import plan_pilots
from .reconstruction import Reconstruction, infer_downlink, reconstruct
from .report import GainReport, estimate_gains, report_sounding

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
