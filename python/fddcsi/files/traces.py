"""Which of a network analyser's traces are an array's antennas."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

Ports = tuple[int, int]  # to, from

_PARAMETER = re.compile(r"(?<![a-z])s[\[(]?(?:(\d+)[_,](\d+)|(\d)(\d)(?!\d))")


@dataclass(frozen=True)
class Trace:
    """`names` are those that --key may use, the most particular first."""

    names: tuple[str, ...]
    ports: Ports | None


def parse_ports(text: str) -> Ports | None:
    """The ports of the S-parameter in a name such as "S21 (dB)", "Trc1_S21" or "S12_1"."""
    match = _PARAMETER.search(text.lower())
    to, source = (int(port) for port in match.groups() if port) if match else (0, 0)
    return (to, source) if to and source else None


def parameter_name(ports: Ports) -> str:
    return f"S{ports[0]}{'_' * (max(ports) > 9)}{ports[1]}"


def choose_traces(traces: Sequence[Trace], key: str | None, notes: list[str]) -> list[int]:
    """The places of the antennas' traces, in the array's order.

    As in a Touchstone file, reflections and the reverse of a transmission are no antennas.
    """
    if key is not None:
        chosen = [_named(traces, name) for name in key.split(",")]
        if len(set(chosen)) < len(chosen):
            raise ValueError("--key names a trace twice")
        return chosen
    known = {at: trace.ports for at, trace in enumerate(traces) if trace.ports}
    if not known or len(traces) == 1:
        return list(range(len(traces)))
    through = {at: (to, source) for at, (to, source) in known.items() if to != source}
    forward = {
        at: (to, source)
        for at, (to, source) in through.items()
        if to > source or (source, to) not in through.values()
    }
    chosen = sorted(forward, key=forward.__getitem__)
    shares_a_port = any(len(set(ports)) == 1 for ports in zip(*forward.values(), strict=True))
    if not shares_a_port or len(set(forward.values())) < len(forward):
        example = ",".join(traces[at].names[0] for at in (chosen or list(known))[:2])
        raise ValueError(
            f"it has the traces {listed(traces)}; say which are the array's antennas, in order, "
            f"such as --key {example}"
        )
    used = listed([traces[at] for at in chosen])
    role = "are taken as the antennas" if len(chosen) > 1 else "is the channel"
    notes.append(f"{used} {role}; --key chooses among its traces: {listed(traces)}")
    return chosen


def _named(traces: Sequence[Trace], name: str) -> int:
    def plain(text: str) -> str:
        return re.sub(r"[\W_]", "", text.lower())

    found = [at for at, trace in enumerate(traces) if plain(name) in map(plain, trace.names)]
    if len(found) != 1:
        problem = "fits several" if found else "is none"
        raise ValueError(f"--key {name} {problem} of its traces: {listed(traces)}")
    return found[0]


def listed(traces: Sequence[Trace]) -> str:
    return ", ".join(trace.names[0] for trace in traces[:16]) + ", ..." * (len(traces) > 16)
