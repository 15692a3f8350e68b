"""Every speed and memory target, each beside its peer in the same run. Exits with 1 on a miss."""

import argparse
import functools
import itertools
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import vqf
from scipy.spatial.transform import Rotation

from benchmarks import datasets, measure, speed_bags, speed_tables
from vmf_gravity import run_filter, run_smoother
from vmf_gravity.offline.warmup import compile_all
from vmf_gravity.simulation import simulate

_RELEASE = "94aabe0"  # Plain Python is held against this commit's.
_PLAIN = """
import signal, sys, time
signal.alarm(600)
sys.modules["numba"] = None
import numpy as np
from vmf_gravity import GravityFilter, run_filter, run_smoother
with np.load(sys.argv[1]) as data:
    samples = data["t"], data["gyro"], data["accel"]
def one_by_one(*samples):
    update = GravityFilter().update
    for sample in zip(*samples):
        update(*sample)
for line in sys.stdin:
    start = time.perf_counter()
    (run_filter, run_smoother, one_by_one)[int(line)](*samples)
    print((time.perf_counter() - start) / len(samples[0]) * 1e6, flush=True)
"""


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


def _against_vqf(label, recordings, targets=(None, None)):
    samples = sum(len(r.t) for r in recordings)
    peers = {
        run_filter: ("updateBatch", lambda r, mag, h: vqf.VQF(h).updateBatch(r.gyro, r.accel, mag)),
        run_smoother: ("offlineVQF", lambda r, mag, h: vqf.offlineVQF(r.gyro, r.accel, mag, h)),
    }
    for north, most in zip((False, True), targets, strict=True):
        for method, (name, peer) in peers.items():
            times = np.zeros((15, 2))
            for turn, r in itertools.product(times, recordings):
                mag = r.mag if north else None
                turn[0] += measure.seconds(functools.partial(method, r.t, r.gyro, r.accel, mag=mag))
                turn[1] += measure.seconds(functools.partial(peer, r, mag, r.step))
            what = f"{label}: {method.__name__} over {name}{', with a magnetometer' * north}"
            _compare(what, times / samples * 1e9, "ns", most)


def arrays(folders):
    """The targets are for BROAD. Without it, a simulated robot at its rate stands in."""
    warnings.simplefilter("ignore", UserWarning)  # Of repairs.
    broad = datasets.read_folder(*folders).get("broad", []) if folders else []
    broad = [r for r in broad if r.mag is not None]
    _against_vqf("BROAD" if broad else "286 Hz", broad or _walking(286), (0.3, 0.4))
    for rate in (100, 1000):
        _against_vqf(f"{rate} Hz", _walking(rate))


def plain(folder):
    run, old, here = (
        simulate("legged", 40, 200, pauses=False),
        folder / "release",
        Path(__file__).parents[1],
    )
    np.savez(folder / "run.npz", t=run.t, gyro=run.gyro, accel=run.accel)
    old.mkdir()
    archive = subprocess.check_output(["git", "archive", _RELEASE], cwd=here, timeout=60)
    subprocess.run(["tar", "-x"], input=archive, cwd=old, check=True, timeout=60)

    def time_in(worker, method):
        print(method, file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    command, pipe = [sys.executable, "-c", _PLAIN, folder / "run.npz"], subprocess.PIPE
    worker = functools.partial(subprocess.Popen, command, stdin=pipe, stdout=pipe, text=True)
    targets = {"run_filter": 0.5, "run_smoother": 0.2, "GravityFilter.update": 0.5}
    with worker(cwd=here) as new, worker(cwd=old) as was:
        for method, (name, most) in enumerate(targets.items()):
            times = np.array([(time_in(new, method), time_in(was, method)) for _ in range(25)])
            _compare(f"Plain Python's {name} over that of {_RELEASE}", times, "µs", most)


def start():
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
            "plain": lambda: plain(folder),
            "calibrate": lambda: speed_bags.calibrating(folder),
            "growth": lambda: speed_bags.growth(folder),
            "start": start,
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
