"""Green's theorem on a cable or a patch: deghosting, field prediction and the wavelet."""
