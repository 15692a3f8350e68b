"""Which way is down, and how sure: a von Mises-Fisher filter and smoother for IMUs."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from vmf_gravity.settings.groups import Config

if TYPE_CHECKING:
    from vmf_gravity.estimation.api import Estimate, GravityFilter, run_filter, run_smoother

__version__ = "0.2.0"
__all__ = ["Config", "Estimate", "GravityFilter", "run_filter", "run_smoother"]


def __getattr__(name: str) -> Any:
    """Import numpy only on first use, so that `vmf-gravity --help` answers at once."""
    if name in __all__:
        return getattr(importlib.import_module("vmf_gravity.estimation.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
