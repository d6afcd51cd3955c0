"""The cheapest buffer tanks, pipes and flow policy that equalize batch wastewater.

result = casequal.solve("example2")
print(result)
result.save("example2.h5")
"""

import lazy_loader

__version__ = "0.4.0"

# Names load on first use, so that a solver process or `--help` pays only for what it needs.
# __init__.pyi lists them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
