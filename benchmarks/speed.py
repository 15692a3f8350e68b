"""Every speed and memory target, each beside its peer in the same run. Exits with 1 on a miss."""

import argparse
import functools
import itertools
import os
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import vqf
from scipy.spatial.transform import Rotation

from benchmarks import datasets, measure, speed_bags, speed_tables
from vmf_gravity import GravityFilter, compiler, run_filter, run_smoother
from vmf_gravity.offline.warmup import compile_all
from vmf_gravity.simulation import simulate


def _walking(rate):
    run = simulate("legged", 200_000 / rate, rate)
    field = Rotation.from_euler("xyz", run.euler).inv().apply([0, 20, -40])
    field += np.random.default_rng(0).normal(0, 0.5, field.shape)
    return [datasets.Recording(run.t, run.gyro, run.accel, run.up, mag=field)]


def _compare(label, times, unit, most):
    """`times` has a row for each turn of both sides, so that a slow minute hits both."""
    ours, theirs = np.median(times, axis=0)
    detail = f"{ours:.0f} against {theirs:.0f} {unit} a sample"
    measure.line(label, np.median(times[:, 0] / times[:, 1]), detail, most=most)


def _against_vqf(label, recordings, most):
    samples = sum(len(r.t) for r in recordings)
    peers = {
        run_filter: ("updateBatch", lambda r, mag, h: vqf.VQF(h).updateBatch(r.gyro, r.accel, mag)),
        run_smoother: ("offlineVQF", lambda r, mag, h: vqf.offlineVQF(r.gyro, r.accel, mag, h)),
    }
    for north in (False, True):
        for method, (name, peer) in peers.items():
            times = np.zeros((15, 2))
            for turn, r in itertools.product(times, recordings):
                mag = r.mag if north else None
                turn[0] += measure.seconds(functools.partial(method, r.t, r.gyro, r.accel, mag=mag))
                turn[1] += measure.seconds(functools.partial(peer, r, mag, r.step))
            what = f"{label}: {method.__name__} over {name}{', with a magnetometer' * north}"
            _compare(what, times / samples * 1e9, "ns", most)


def arrays(folders):
    """Without BROAD, a simulated robot at its rate stands in."""
    warnings.simplefilter("ignore", UserWarning)  # Of repairs.
    broad = datasets.read_folder(*folders).get("broad", []) if folders else []
    broad = [r for r in broad if r.mag is not None]
    _against_vqf("BROAD" if broad else "286 Hz", broad or _walking(286), 0.6)
    for rate in (100, 1000):
        _against_vqf(f"{rate} Hz", _walking(rate), 1.0)


def plain():
    """Without numba, beside VQF's own form in Python."""
    run = simulate("legged", 20, 200, pauses=False)

    def ours():
        update = GravityFilter().update
        for sample in zip(run.t, run.gyro, run.accel, strict=True):
            update(*sample)

    def theirs():
        peer = vqf.PyVQF(1 / 200)
        for sample in zip(run.gyro, run.accel, strict=True):
            peer.update(*sample)
            peer.getQuat6D()

    with compiler.plain_python():
        times = np.array([(measure.seconds(ours), measure.seconds(theirs)) for _ in range(15)])
    _compare("Plain Python's GravityFilter.update over PyVQF's", times / len(run.t) * 1e6, "µs", 1)


def start(folder):
    cold = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    seconds, memory, _ = measure.process(*measure.COMMAND, "compile", environment=cold)
    measure.line("`vmf-gravity compile`, s", seconds, f"{memory:.0f} MiB")
    ours = min(measure.process(*measure.COMMAND, "--help")[0] for _ in range(5))
    bare = min(measure.process(sys.executable, "-c", "pass")[0] for _ in range(5))
    measure.line("`--help` over an empty Python", ours / bare, f"{ours:.2f} against {bare:.2f} s")


def main():
    parts = [
        "arrays",
        "plain",
        "bags",
        "storages",
        "tables",
        "calibrate",
        "growth",
        "start",
        "node",
        "load",
    ]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="*", help="folders of recordings, for their BROAD trials")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--load-seconds", type=float, default=600)
    args = parser.parse_args()
    compile_all()
    print("| Measure | Result | Target | Detail |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for part, run in {
            "arrays": lambda: arrays(args.data),
            "bags": lambda: speed_bags.against_script(folder),
            "storages": lambda: speed_bags.other_storages(folder),
            "tables": lambda: speed_tables.against_script(folder),
            "plain": plain,
            "calibrate": lambda: speed_bags.calibrating(folder),
            "growth": lambda: speed_bags.growth(folder),
            "start": lambda: start(folder),
        }.items():
            if part in args.only:
                run()
        if {"node", "load"} & set(args.only):
            from benchmarks import speed_node

            if "node" in args.only:
                speed_node.startup(folder)
                speed_node.against_relay()
                speed_node.without_numba()
            if "load" in args.only:
                speed_node.under_load(folder, args.load_seconds)
    return int(bool(measure.missed))


if __name__ == "__main__":
    sys.exit(main())
