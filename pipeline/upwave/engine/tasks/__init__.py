"""What a worker does: read shots, apply a pass, write the result."""
