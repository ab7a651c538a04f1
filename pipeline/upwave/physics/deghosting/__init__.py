"""Deghosting from pressure alone."""
