"""Green's theorem deghosting and inverse-scattering multiple elimination for marine seismic data.

`__init__.pyi` lists the public interface, which is also `__all__`. Each name is imported when
first used, so that the command starts quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
