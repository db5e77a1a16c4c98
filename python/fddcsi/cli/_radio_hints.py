"""What to tell someone whose run is going badly."""

import math

from ..config.settings import RadioSettings
from ..core.link import Link
from ..flowgraphs.radio_ends import EndFlowgraph, Status
from ..radio.levels import clips, holds_only_noise, level_advice, silence_advice
from ..waveform import Levels
from ._radio_gains import GainFollower

_OFTEN = 0.05  # of the soundings


class Hints:
    """Takes the counts of the last few seconds, and returns a hint; empty if all is well."""

    def __init__(self, top: EndFlowgraph, gains: GainFollower) -> None:
        self._top, self._gains = top, gains

    def __call__(self, recent: Status) -> str:
        top, setup = self._top, self._gains.setup
        receiver = top.own_radio(setup)
        sender = setup.user if receiver is setup.station else setup.station
        if top.front_end.injected is not None:
            return _rehearsal_hint(sender.section.partition(".")[0], recent)
        hint = _radio_hint(setup.link, sender, receiver, top.end.levels(), recent)
        if "gain_db" not in hint:
            return hint
        if self._gains.can_follow:
            return f"{hint} An end takes its new gains as soon as its link file is saved."
        return f"{hint} A preset cannot be changed: fddcsi link --new prints it as a file."


def _radio_hint(
    link: Link,
    sender: RadioSettings,
    receiver: RadioSettings,
    levels: Levels | None,
    recent: Status,
) -> str:
    far, many = (
        "user" if receiver.section == "station" else "station",
        math.ceil(_OFTEN * recent["soundings"]),
    )
    if levels is None:
        return "The radio gives no samples: check its connection."
    if not recent["heard"] and holds_only_noise(levels):
        gains = silence_advice(link, sender, receiver)
        runs = "runs" if far == "user" else "hears this user, and transmits"
        return (
            f"Only noise is heard. See that the {far} {runs}, and that the cable is on "
            f"{receiver.rx_antenna}{gains and f'; then {gains}'}."
        )
    if not holds_only_noise(levels) and (gains := level_advice(levels, sender, receiver)):
        return f"The signal {'clips' if clips(levels) else 'is weak'}: {gains}."
    if not recent["heard"]:
        return "A signal is heard, but no burst of this link: give both ends the same link file."
    if recent["late"] > many:
        return "Bursts are late: raise [link] turnaround. fddcsi selftest tells how far."
    if recent["overflows"] + recent["underflows"] > many:
        return "Samples are dropped: the host or its connection is too slow for this sample rate."
    if not recent["completed"]:
        return f"The {far} is heard, but no sounding completes: see what the {far} says."
    return ""


def _rehearsal_hint(far: str, recent: Status) -> str:
    """Injected faults have no cure, and simulated radios no cables."""
    if recent["completed"]:
        return ""
    return (
        f"No sounding completes. Start fddcsi {far} with --radio simulated, the same link file "
        "and the same --air, or raise the station's --snr."
    )
