"""Max-stable processes for spatial extremes in PyMC, fitted from daily records."""

import lazy_loader

# The public names are listed in __init__.pyi. They load on first use, so that reading a file
# does not wait for PyMC.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
