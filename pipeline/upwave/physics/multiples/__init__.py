"""Free-surface multiples: their prediction by the inverse scattering series, and subtraction."""
