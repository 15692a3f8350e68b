"""`vmf-gravity compile`."""

import argparse

from vmf_gravity import compiler
from vmf_gravity.cli.terminal import notify, print_result
from vmf_gravity.offline.warmup import compile_all


def run(_: argparse.Namespace) -> int:
    if not compiler.why_plain():
        compile_all()
    if reason := compiler.why_plain():
        notify(reason)
        return int(compiler.has_failed())
    return int(not print_result("the estimator is compiled and cached"))
