"""Interpolation and regularisation in time, offset and shot position."""
