"""The survey's geometry, as found in the trace headers."""
