"""Find the column that tells the rows of several IMUs apart."""

import dataclasses
import itertools
import re

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.messages.senders import MAX_IMUS
from vmf_gravity.recordings.tables import cells
from vmf_gravity.recordings.tables.columns import Column, Layout, words_of

_DEVICE = re.compile(
    r"(?:imu|device|dev|sensor|node|board|module|mac|(?:unit|tag|serial|source)(?=.)) ?"
    r"(?:id|name|no|nr|num|number|idx|index|addr|address)?|instance|address"
)
_MOST_IDS = 8  # An `id` with more values may be a counter that wraps round.
_MEASURED = re.compile(r"-?\d+[.,]\d*[1-9]\d*")
_COLUMNS = 200  # No more columns are looked at.


def _are_devices(names: list[str], values: Array, times: Array) -> bool:
    """Whether these names, one for each row, are those of several IMUs.

    If they alternate, the readings must be far smoother within each name. If they come in long
    runs, time must step back between the runs.
    """
    changes = np.array(names)[1:] != np.array(names)[:-1]
    if 4 * changes.sum() < len(names):
        backs = np.count_nonzero(np.diff(times)[changes] < 0)
        return bool(changes.sum() >= len(set(names)) and 3 * backs >= changes.sum())
    orders = [values, values[np.argsort(names, kind="stable")]]
    jumps, within = np.abs(np.diff(orders, axis=1)).sum(axis=2)
    return bool(np.median(jumps[changes]) > 3 * np.median(within) > 0)


def with_device(layout: Layout, titles: list[str], data: list[list[str]]) -> Layout:
    """Add the device column to a layout, if a title or the first rows show one."""
    if layout.frame or layout.name != "imu":
        return layout
    taken = [column.index for axes in [*layout.sensors.values()][:2] for column in axes]
    rows = [row for row in data if len(row) > max(taken)]
    values = np.column_stack([cells.numbers([row[i] for row in rows]) for i in taken])
    valid, found = np.abs(values).max(axis=1) < 1e9, {}
    rows, at = list(itertools.compress(rows, valid)), next((c.index for c in layout.clocks), -1)
    times = cells.times(["".join(row[at : at + 1]) for row in rows])[:, :2].sum(axis=1)
    for index in range(min([_COLUMNS, *map(len, rows)]) if rows else 0):
        names, title = [row[index].strip()[:99] for row in rows], "".join(titles[index : index + 1])
        words, count = words_of(title[:500])[0], len(set(names))
        if index in taken or count > min(MAX_IMUS, len(rows) / 2) or _MEASURED.fullmatch(names[0]):
            continue
        named = bool(_DEVICE.fullmatch(words)) or (words in {"i", "id"} and count <= _MOST_IDS)
        if named or _are_devices(names, values[valid], times):
            found[Column(index, title, "")] = count > 1, named
    best = max(found, key=found.__getitem__, default=None)
    return dataclasses.replace(layout, frame=best)
