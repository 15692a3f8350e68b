"""The step of each model: screen, predict, correct, write. The node and the arrays share it."""

from __future__ import annotations

from vmf_gravity.compiler import Kernel, store
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.model import filter as model
from vmf_gravity.estimation.model import output
from vmf_gravity.estimation.model.block import Block
from vmf_gravity.estimation.model.state import Model
from vmf_gravity.estimation.paper import filter as paper
from vmf_gravity.estimation.paper.filter import Paper, Transition
from vmf_gravity.estimation.rows import Rows, Samples
from vmf_gravity.estimation.screening.stream import BETWEEN, STEP, Screen, screen_row


@Kernel
def run_paper(
    screen: Screen, state: Paper, tape: Rows, raw: Samples, rows: Rows, first: int, end: int
) -> None:
    """Filter rows first to end. `tape` has a Transition for each row, or is empty."""
    for k in range(first, end):
        for index in range(screen_row(screen, raw, k), 2):
            sample, transition = screen.clean[index], Transition(0.0, geo.IDENTITY)
            if sample.restart:
                paper.restart(state)
            if sample.kind == STEP:
                variance = paper.predict(state, sample)
                transition = Transition(variance, paper.update(state, sample))
            elif sample.kind == BETWEEN:
                paper.set_aside(state, sample)
            if index == 1 or len(tape) > 0:  # Live, a held sample has had its answer.
                for n in range(sample.row, k + index):
                    store(rows, n, paper.write(state, sample))
                if len(tape) > 0:
                    store(tape, sample.row, transition)


@Kernel
def run_model(
    screen: Screen, state: Model, tape: list[Block], raw: Samples, rows: Rows, first: int, end: int
) -> None:
    """Filter rows first to end. `tape` takes the blocks for the smoother, or is empty."""
    counts = screen.counts
    for k in range(first, end):
        for index in range(screen_row(screen, raw, k), 2):
            sample = screen.clean[index]
            model.predict(state, sample, tape, counts)
            if sample.kind == STEP:
                model.correct(state, sample, tape, rows, counts)
            if index == 1 or state.smoothing:  # Live, a held sample has had its answer.
                for n in range(sample.row, k + index):
                    store(rows, n, output.write(state, sample))
