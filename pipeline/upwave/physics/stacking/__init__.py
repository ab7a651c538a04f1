"""Normal moveout, velocity analysis and the midpoint stack."""
