"""Timing, memory and the lines of the speed report."""

import subprocess
import sys
import time

COMMAND = [sys.executable, "-m", "vmf_gravity"]
# A child's peak memory counts what it shared with its parent, so a small process must start it.
_METER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, timeout=1800)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_maxrss / 1024, used.ru_utime + used.ru_stime)
"""
missed = []


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def process(*command, environment=None):
    """Wall time in s, peak memory in MiB and CPU time in s of a whole process."""
    output = subprocess.check_output(
        [sys.executable, "-c", _METER, *map(str, command)], env=environment, timeout=1900
    )
    return tuple(map(float, output.split()))


def line(label, value, detail="", *, most=None, least=None):
    target = (
        f"at most {most:g}"
        if most is not None
        else f"at least {least:g}"
        if least is not None
        else ""
    )
    if (most is not None and value > most) or (least is not None and value < least):
        target += ", MISSED"
        missed.append(label)
    print(
        f"| {label} | {value:.{0 if value >= 100 or value == 0 else 2}f} | {target} | {detail} |",
        flush=True,
    )
