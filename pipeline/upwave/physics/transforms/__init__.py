"""The f-k, Hankel and τ-p transforms."""
