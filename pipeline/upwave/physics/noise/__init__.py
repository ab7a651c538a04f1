"""Bad traces and noise."""
