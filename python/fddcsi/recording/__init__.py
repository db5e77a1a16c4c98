"""Recording and replaying samples as SigMF, and logging paths and CSI."""

from .csi_log_block import csi_log
from .csi_log_file import read_csi_log
from .sigmf_blocks import sigmf_sink, sigmf_source

__all__ = ["csi_log", "read_csi_log", "sigmf_sink", "sigmf_source"]
