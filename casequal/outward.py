"""The one seam through which a record's convenience methods reach the layers above it.

`result.save` needs the archives, which need `Result`. outward.pyi lists all that may be reached
in this way, and each name loads on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub("casequal", __file__)
