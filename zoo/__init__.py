"""Mixture and mixed-membership models, with fast kernels that answer to Pyro programs.

Names are imported when first used, so that `zoo --help` does not wait for torch. They are listed in
`__init__.pyi`, which serves type checkers and editors too.
"""

import lazy_loader

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
