"""The downlink channels in a CSI log, as a measurement."""

import numpy as np

from .variables import Variable

LOG_VERSION = 2


def is_csi_log(variable: Variable) -> bool:
    return {"version", "pdu_num", "path_count"} <= set(variable.dtype.names or ())


def logged_variables(log: Variable, notes: list[str]) -> dict[str, Variable]:
    names = log.dtype.names or ()
    if "csi" not in names:
        raise ValueError(
            "it is a CSI log of paths that were already estimated, with no channel to fit; "
            "fddcsi.read_csi_log or numpy.load opens it"
        )
    records = log.load().ravel()
    if (records["version"] > LOG_VERSION).any():
        raise ValueError(f"it is a CSI log of version {records['version'].max()}; upgrade")
    records = records[records["has_csi"]]
    if not len(records):
        raise ValueError("it is a CSI log in which no sounding has CSI")
    users = len(np.unique(records["user"])) if "user" in names else 1
    notes.append(
        f"it is a CSI log: the snapshots are the downlink CSI of {len(records)} sounding(s)"
        + f" of {users} users" * (users > 1)
        + ", which is a reconstruction and no measurement"
    )
    first = records[0]
    values = {
        "h": records["csi"],
        "center_freq_hz": first["downlink_carrier"],
        "subcarrier_spacing_hz": first["subcarrier_spacing"],
        "element_spacing_m": first["element_spacing"],
    }
    if "positions" in names:
        values |= {"positions_m": first["positions"], "polarisation": first["polarisation"]}
    return {name: Variable.of(value) for name, value in values.items()}
