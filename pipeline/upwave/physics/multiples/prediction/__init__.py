"""Multiple prediction by the inverse scattering series."""
