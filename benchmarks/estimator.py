"""Speed, error and memory of the path estimator and tracker, on one core.

Times are medians, at 10 dB SNR on an idle machine. Each ratio compares two times taken in
turn on the same soundings. Name sections, such as Arrays, to run only those.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from gnuradio.fddcsi.core.checks import one_of
from gnuradio.fddcsi.estimation import PathEstimator, PathTracker
from scipy import fft

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from support import multipath, reference_nomp
from support.links import make_link

SIZES = [(1200, 4, 6), (1200, 32, 6), (128, 32, 15)]  # subcarriers, antennas, paths
CLUSTERED_SIZES = [(1200, 4, None), (1200, 32, None)]
LARGE_SIZE = (3300, 128, 6)
OTHER_ARRAYS = [
    *((size, "8x4") for size in (SIZES[1], (400, 32, 6), SIZES[2])),
    *(((400, 32, 6), array) for array in ("8x2x2", "ring32")),
]


def timed(call, *arguments):
    start = time.perf_counter()
    result = call(*arguments)
    return result, 1e3 * (time.perf_counter() - start)


def set_up(size):
    """A name, a link and a way to draw its channels. A size without a path count is clustered."""
    tones, antennas, count = size
    link = make_link(subcarriers=tones, antennas=antennas)
    draw = partial(multipath.separated, count=count) if count else multipath.clustered
    name = f"{tones}x{antennas}, " + (f"{count} paths" if count else "clustered")
    return name, link, partial(draw, band=link.uplink)


def fft_floor(sounding):
    """One twice-oversampled FFT over subcarriers."""
    return fft.ifft(sounding, 2 * len(sounding), axis=0)


def search_figures(size, trials=30, reference_trials=3):
    """The full search beside the NumPy reference and the FFT floor."""
    name, link, draw = set_up(size)
    estimator, rng = PathEstimator(link), np.random.default_rng(0)
    scenes = [draw(rng) for _ in range(trials)]
    soundings = [scene.sounding(rng) for scene in scenes]
    found, times = zip(*(timed(estimator.estimate, each) for each in soundings), strict=True)
    errors = [scene.error_db(paths) for scene, paths in zip(scenes, found, strict=True)]
    reference_times, advantages = [], []
    for index in range(reference_trials):
        (*vectors, _), taken = timed(reference_nomp.estimate, link.uplink, soundings[index])
        fields = dict(zip(("delay", "angle", "gain"), vectors, strict=True))
        reference_times.append(taken)
        advantages.append(scenes[index].error_db(replace(found[index], **fields)) - errors[index])
    return {
        "case": name,
        "ms": np.median(times),
        "fft_floor_ms": np.median([timed(fft_floor, each)[1] for each in soundings]),
        "reference_ms": np.median(reference_times),
        "speed_up": np.median(np.divide(reference_times, times[:reference_trials])),
        "paths_found": np.mean([len(paths) for paths in found]),
        "nmse_db": np.median(errors),
        "db_better_than_reference": np.mean(advantages),
    }


def array_figures(size, array, trials=12, repeats=15):
    """A search on another array beside one on a line of as many antennas."""
    tones, antennas, count = size
    rng, cases = np.random.default_rng(4), []
    for text, draw in ((str(antennas), multipath.separated), (array, multipath.separated_in_space)):
        link = make_link(subcarriers=tones, antennas=None, array=text)
        scenes = [draw(rng, link.uplink, count) for _ in range(trials)]
        cases.append((PathEstimator(link), [scene.sounding(rng) for scene in scenes]))
    times = np.zeros((repeats, trials, 2))
    for repeat, trial, side in np.ndindex(times.shape):
        estimator, soundings = cases[side]
        times[repeat, trial, side] = timed(estimator.estimate, soundings[trial].copy())[1]
    line, other = np.median(times, axis=(0, 1))
    errors = [
        scene.error_db(estimator.estimate(sounding))
        for scene, sounding in zip(scenes, soundings, strict=True)
    ]
    return {
        "case": f"{array}, {tones} tones, {count} paths",
        "ms": other,
        "line_ms": line,
        "over_line": other / line,
        "db_over_noise_limit": np.mean(errors) - multipath.noise_limit_db(link.uplink, count, 10),
    }


def batch_figures(soundings=400):
    """One call on every core beside a loop on one."""
    _, link, draw = set_up(SIZES[1])
    estimator, rng = PathEstimator(link), np.random.default_rng(5)
    batch = np.array([draw(rng).sounding(rng) for _ in range(10)] * (soundings // 10))
    _, loop = timed(lambda: [estimator.estimate(each) for each in batch])
    _, whole = timed(estimator.estimate, batch)
    case = f"{soundings} soundings of 1200x32 on {len(os.sched_getaffinity(0))} cores"
    return {"case": case, "ms": whole, "speed_up": loop / whole}


def tracking_figures(size, retimed=False, scenes=5, soundings=100):
    """The tracker beside the full search. `retimed` gives each sounding a new delay and phase."""
    name, link, draw = set_up(size)
    rng = np.random.default_rng(1)
    times, errors = [[], []], [[], []]
    for _ in range(scenes):
        start, tracker = draw(rng), PathTracker(link)
        tracker.update(start.sounding(rng))
        moved = [start.after(step + 1) for step in range(soundings)]
        moved = [scene.retimed(rng) for scene in moved] if retimed else moved
        channels = [scene.sounding(rng) for scene in moved]
        for side, call in enumerate((tracker.update, PathEstimator(link).estimate)):
            # A copy is in the cache, as a sounding that has just been extracted is.
            results = [timed(call, channel.copy()) for channel in channels]
            for scene, (paths, taken) in zip(moved, results, strict=True):
                times[side].append(taken)
                errors[side].append(scene.error_db(paths))
    medians, means = np.median(times, axis=1), np.mean(times, axis=1)
    return {
        "case": name,
        "tracking_ms": medians[0],
        "search_ms": medians[1],
        "speed_up": medians[1] / medians[0],
        "speed_up_of_means": means[1] / means[0],
        "db_better_than_search": np.mean(errors[1]) - np.mean(errors[0]),
    }


def scaling_figures(trials=5, repeats=15):
    """How time grows from 1200x32 to 3300x128, beside NM log NM and the FFT floor."""
    rng, cases = np.random.default_rng(2), []
    for size in (SIZES[1], LARGE_SIZE):
        _, link, draw = set_up(size)
        cases.append((PathEstimator(link), [draw(rng).sounding(rng) for _ in range(trials)]))
    times = np.zeros((repeats, 2, 2, trials))
    for repeat in times:
        for case, (estimator, soundings) in zip(repeat, cases, strict=True):
            for row, call in zip(case, (estimator.estimate, fft_floor), strict=True):
                row[:] = [timed(call, sounding)[1] for sounding in soundings]
    (usual, usual_floor), (large, large_floor) = np.median(times, axis=(0, 3))
    entries = np.array([soundings[0].size for _, soundings in cases])
    work = entries * np.log(entries)
    return {
        "case": "3300x128 over 1200x32",
        "ms": large,
        "growth": large / usual,
        "growth_of_nm_log_nm": work[1] / work[0],
        "growth_of_fft_floor": large_floor / usual_floor,
    }


def memory_figures(soundings=100_000):
    """Measured in a new process, whose peak includes Python, NumPy and GNU Radio."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure_memory, soundings).result()


def _megabytes(field):
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status[field].split()[0]) / 1e3


def _measure_memory(soundings):
    rng = np.random.default_rng(3)
    _, link, draw = set_up(SIZES[0])
    start = draw(rng)
    channels = [start.after(step).retimed(rng).sounding(rng) for step in range(50)]
    estimator, tracker = PathEstimator(link), PathTracker(link)
    warm = 0.0
    for index in range(soundings):
        estimator.estimate(channels[index % 50])
        tracker.update(channels[index % 50])
        if index == soundings // 100:
            warm = _megabytes("VmRSS")
    growth = _megabytes("VmRSS") - warm
    _, link, draw = set_up(LARGE_SIZE)
    PathEstimator(link).estimate(draw(rng).sounding(rng))
    return {
        "case": f"{soundings} soundings of 1200x4, then one of 3300x128",
        "growth_mb": growth,
        "peak_mb": _megabytes("VmHWM"),
    }


def main():
    sections = {
        "Full search": [partial(search_figures, size) for size in SIZES + CLUSTERED_SIZES],
        "Arrays": [partial(array_figures, *case) for case in OTHER_ARRAYS],
        "Batch": [batch_figures],
        "Tracking": [partial(tracking_figures, size) for size in SIZES + CLUSTERED_SIZES],
        "Tracking through jumps in timing": [partial(tracking_figures, SIZES[0], retimed=True)],
        "Scaling": [scaling_figures],
        "Memory": [memory_figures],
    }
    for title in sys.argv[1:] or sections:
        print(title)
        for measure in sections[one_of("section", title, sections)]:
            figures = measure()
            case = figures.pop("case")
            values = ", ".join(f"{name} {float(f'{x:.3g}'):g}" for name, x in figures.items())
            print(f"  {case}: {values}", flush=True)


if __name__ == "__main__":
    main()
