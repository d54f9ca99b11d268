"""array-api-compat imports these names. Nothing calls them."""

from numpy.fft import *  # noqa: F403
from numpy.fft import __all__  # noqa: F401
