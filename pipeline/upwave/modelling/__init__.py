"""Synthetic surveys with exact answers."""
