"""What more users cost in pilots and in the station's time: see docs/cdl.md."""

import argparse
import os
import time
from collections.abc import Iterator

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from comparison import command
from comparison.cell import Drop, beams_of, run_alone, run_cell
from gnuradio import fddcsi


def shared_and_separate(drop: Drop) -> list[float]:
    """Pilots in a period, shared and separate; then those two sum rates and perfect CSI's."""
    shared = run_cell(drop)
    separate = [run_alone(drop, user) for user in range(drop.users)]
    truth = drop.at_use[-1]
    beams = (
        beams_of(shared.csi[-1], drop.snr_db),
        beams_of([each.csi for each in separate], drop.snr_db),
        drop.perfect_beams[-1],
    )
    return [
        np.mean(np.take(shared.pilots, drop.settled)),
        sum(each.pilots[drop.settled].mean() for each in separate),
        *fddcsi.sum_rate(beams, truth, drop.snr_db),
    ]


def pilot_rows(options: argparse.Namespace) -> Iterator[list[str]]:
    for channel in options.channels:
        for speed in options.speeds:
            drops = command.drops_of(options, channel, speed, options.users)
            shared, separate, *rates = np.mean(
                [shared_and_separate(each) for each in drops], axis=0
            )
            yield [
                command.name_of(channel),
                f"{speed:g}",
                f"{shared:.0f} / {separate:.0f} = {shared / separate:.2f}",
                f"{rates[0]:.1f} / {rates[1]:.1f} = {rates[0] / rates[1]:.3f}",
                f"{rates[2]:.1f}",
            ]


def time_rows(options: argparse.Namespace) -> Iterator[list[str]]:
    """Users differ in their work, so each size of cell serves the same users, a group at a time."""
    most = max(options.counts)
    for channel in options.channels:
        everyone = next(command.drops_of(options, channel, options.speeds[0], most))
        first = None
        for count in sorted(options.counts):
            starts = range(0, most - count + 1, count)
            runs = [run_cell(everyone, range(start, start + count)) for start in starts]
            seconds = np.mean([np.take(run.station_seconds, everyone.settled) for run in runs])
            solve = -time.thread_time()
            for csi in runs[0].csi:
                fddcsi.zero_forcing_weights(csi, everyone.snr_db)
            solve = (solve + time.thread_time()) / len(runs[0].csi)
            first = first or seconds / count
            yield [
                command.name_of(channel),
                str(count),
                f"{1e3 * seconds:.1f}",
                f"{seconds / count / first:.2f}",
                f"{1e3 * solve:.1f}",
            ]


def main() -> None:
    parser = command.make_parser(__doc__, ["CDL-C"], "8x2x2", speeds=[3], drops=1)
    users = {"type": int, "choices": range(1, 17), "metavar": "1..16"}
    parser.add_argument("--users", default=8, help="who share the pilots", **users)
    parser.add_argument("--counts", nargs="*", default=[1, 2, 4, 8, 16], help="to time", **users)
    options = parser.parse_args()
    with command.refusing_bad_input(parser):
        command.checked_link(options, max([options.users, *options.counts]))
    command.print_table(
        f"One MultiUserLoop / {options.users} StationLoops",
        ["Channel", "km/h", "Pilots in a period", "Sum rate (bit/s/Hz)", "With perfect CSI"],
        pilot_rows(options),
    )
    if options.counts:
        command.print_table(
            f"The station's processor time for a period, at {options.speeds[0]:g} km/h",
            ["Channel", "Users", "Loop (ms)", "For each user, relative", "Precoder (ms)"],
            time_rows(options),
        )


if __name__ == "__main__":
    main()
