"""Deghosting by sparse inversion."""
