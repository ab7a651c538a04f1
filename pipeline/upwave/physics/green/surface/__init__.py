"""The measurement surface of Green's theorem: cables, patches and rings."""
