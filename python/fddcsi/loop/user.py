"""The user's end of the loop."""

from __future__ import annotations

from numpy.typing import ArrayLike

from ..core.bounded import BoundedDict
from ..core.link import Link
from ..downlink.plan import check_link
from ..downlink.report import checked_pilots
from .basis import Powers, TermKinds, Vector
from .chain_report import ChainReporter
from .grid import PathGrid
from .listener import Heard, Listener
from .messages import (
    EMPTY,
    NO_BASE,
    NO_EXTRAS,
    Codec,
    Extras,
    Measured,
    Request,
    State,
    past_powers,
)
from .pilots import PilotLayout, Pilots, most_symbols

KEPT_STATES = 160  # more than the station may have soundings under way


class UserLoop:
    """The user's end of a link that remembers: it answers each announcement with a report.

    Use one for each user, from one thread at a time. A new one may take over at any moment; the
    station then starts afresh.
    """

    def __init__(self, link: Link) -> None:
        check_link(link)
        self.link = link
        self._kinds = TermKinds(link.downlink, PathGrid(link))
        self._codec = Codec(link, self._kinds)
        self._states: BoundedDict[int, State] = BoundedDict(KEPT_STATES)
        self._pilots = Pilots(link, self._kinds, 0, 1, ())
        self._listener = Listener(link, self._codec, self._pilots, self._kinds)
        self._chains = ChainReporter(link, self._kinds.grid)

    def layout(self, announcement: bytes) -> PilotLayout | None:
        """Where the announced pilots lie, or None if that rests on something this end has missed.

        Raises ValueError if `announcement` is corrupt, of another version or for another link.
        """
        _, base, request = self._read(announcement)
        return None if base is None else self._pilots_of(request).layout

    def answer(self, announcement: bytes, received: ArrayLike) -> bytes:
        """The report on one burst. It is empty if there were no pilots, or nothing fits the budget.

        Args:
            received: [pilot], in the order of the plan and in any units. It is not looked at if
                `layout` is None; the report then asks the station to start afresh.
        """
        number, base, request = self._read(announcement)
        if base is None:
            return self._codec.lost_report(number, bytes(announcement))
        pilots = self._pilots_of(request)
        if not pilots.count:
            checked_pilots(received, 0)
            return b""
        heard = self._listener.hear(base, request, pilots, received)
        found = heard.fit.basis.table[len(request.table) :]
        extras = NO_EXTRAS
        if found or request.chains:
            extras = Extras(found, *self._chains.next_run(request, heard, self._listener.disturbed))
        measured = Measured(
            *self._coordinates(heard, base), *heard.missing(), heard.noise is not None
        )
        written = self._codec.report(number, bytes(announcement), base, request, extras, measured)
        if written is None:  # from nothing, a few gains may fit
            return b"" if base is EMPTY else self._codec.lost_report(number, bytes(announcement))
        report, state = written
        self._states.put(state.name, state)
        return report

    def _coordinates(self, heard: Heard, base: State) -> tuple[Vector, Powers]:
        fit, noise = heard.fit, heard.leftover * heard.unit**2
        scores = heard.scores if heard.unit == 1 else heard.scores * heard.unit
        if not (fit.crowded and noise):
            return fit.coordinates(scores, noise)
        return fit.coordinates_with_prior(
            scores, noise, past_powers(self._codec.memory(base, fit.basis.table))
        )

    def _read(self, announcement: bytes) -> tuple[int, State | None, Request]:
        number, name, changes = self._codec.open_announcement(announcement)
        base = EMPTY if name == NO_BASE else self._states.get(name)
        if base is None:
            return number, None, Request()
        if base is not EMPTY:
            self._states.put(name, base)
        return number, base, self._codec.request(base, changes)

    def _pilots_of(self, request: Request) -> Pilots:
        symbols, comb, _ = request.settings
        if self._pilots.key != (symbols, comb, request.beams):
            if comb > self.link.downlink_subcarriers or symbols > most_symbols(self.link, comb):
                raise ValueError("the announcement's pilots do not fit this link")
            self._pilots = Pilots(self.link, self._kinds, symbols, comb, request.beams)
        return self._pilots
