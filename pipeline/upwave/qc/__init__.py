"""Figures, and the report that every run writes. Matplotlib is imported only to draw."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from upwave.qc.plots import (
        plot_autocorrelations,
        plot_fk,
        plot_gathers,
        plot_sections,
        plot_semblance,
        plot_spectra,
        plot_stacks,
        plot_wavelets,
    )

__all__ = [
    "plot_autocorrelations",
    "plot_fk",
    "plot_gathers",
    "plot_sections",
    "plot_semblance",
    "plot_spectra",
    "plot_stacks",
    "plot_wavelets",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'upwave.qc' has no attribute {name!r}")
    return getattr(importlib.import_module("upwave.qc.plots"), name)


def __dir__() -> list[str]:
    return __all__
