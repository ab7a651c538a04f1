"""Debubbling and zero-phasing."""
