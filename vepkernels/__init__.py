"""Non-linear kernel analysis of evoked responses to m-sequence stimuli.

The public names are those of ``__init__.pyi``. They load on first use, so that the
command line starts without importing MNE.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
