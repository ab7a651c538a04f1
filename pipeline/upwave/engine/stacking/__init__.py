"""Midpoint gathers, stacking velocities and `output.stack`, from the cubes of a run."""
