"""One-pass deghosting by a Wiener filter in the f-k domain."""
