"""What long fits share: workers, and state that is kept on disk."""

import multiprocessing
import os
import pickle

WORKERS = 2


def cached(path, make):
    if not path.exists():
        save(path, make())
    with path.open("rb") as file:
        return pickle.load(file)


def save(path, value):
    with path.with_suffix(".part").open("wb") as file:
        pickle.dump(value, file)
    path.with_suffix(".part").replace(path)


def workers():
    return multiprocessing.get_context("fork").Pool(min(os.cpu_count(), WORKERS))


def draw(make, seed, stream, count):
    make([seed, stream, 0])  # Compile once, for all workers.
    with workers() as team:
        return team.map(make, [[seed, stream, k] for k in range(count)], 50)
