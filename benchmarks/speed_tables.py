"""Whole runs of the command on tables, beside a script of pandas and VQF."""

import sys

import numpy as np
import pandas as pd

from benchmarks import measure
from vmf_gravity.simulation import simulate

RATE = 200


def make_table(path, minutes, *, spare=0, dates=False):
    """The robot is back at rest every 75 s, and the run repeats. `spare` columns hold noise."""
    run, index = simulate("legged", 80, RATE), np.arange(minutes * 60 * RATE)
    cycle = np.c_[run.gyro, run.accel][4 * RATE : 79 * RATE]
    noise = np.random.default_rng(0).normal(size=(len(cycle), spare))
    titles = [f"{sensor}_{axis}" for sensor in ("gyro", "accel") for axis in "xyz"]
    titles += [f"other_{number}" for number in range(spare)]
    table = pd.DataFrame(np.c_[cycle, noise][index % len(cycle)].round(6), columns=titles)
    ms = 1_700_000_000_000 + index * 1000 // RATE
    table.insert(0, "t", ms.astype("datetime64[ms]").astype(str) if dates else ms / 1000)
    (table.to_excel if path.suffix == ".xlsx" else table.to_csv)(path, index=False)
    return path


def _compare(label, path, most=None):
    """Return our peak memory in MiB."""
    out = path.with_name("out.csv")
    ours = (*measure.COMMAND, "smooth", path, "--overwrite", "-o", out)
    script = (sys.executable, "-m", "benchmarks.table_script", path, path.with_name("theirs.csv"))
    runs = [(measure.process(*ours), measure.process(*script)) for _ in range(3)]
    (_, memory, cpu), (_, _, theirs) = np.median(runs, axis=0)
    detail = f"{cpu:.1f} against {theirs:.1f} s"
    measure.line(f"{label}: our CPU time over the script's", cpu / theirs, detail, most=most)
    return memory


def against_script(folder):
    hour = _compare("An hour's CSV", make_table(folder / "in.csv", 60), most=0.4)
    minute = _compare("A minute's", make_table(folder / "in.csv", 1), most=1)
    detail, each = (
        f"{hour:.0f} against {minute:.0f} MiB",
        (hour - minute) * 2**20 / (59 * 60 * RATE),
    )
    measure.line("Bytes of memory for each further sample", each, detail, most=250)
    _compare("Ten minutes, with dates", make_table(folder / "in.csv", 10, dates=True), most=1)
    _compare("Ten minutes in 107 columns", make_table(folder / "in.csv", 10, spare=100), most=1)
    _compare("Five minutes as .xlsx", make_table(folder / "in.xlsx", 5), most=1)
