"""Figures, and the report that every run writes."""

from upwave.qc.plots import (
    plot_autocorrelations,
    plot_fk,
    plot_gathers,
    plot_sections,
    plot_spectra,
    plot_stacks,
    plot_wavelets,
)

__all__ = [
    "plot_autocorrelations",
    "plot_fk",
    "plot_gathers",
    "plot_sections",
    "plot_spectra",
    "plot_stacks",
    "plot_wavelets",
]
