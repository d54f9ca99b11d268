from types import SimpleNamespace

from cupy import _driver
from cupy._driver import thread
from cupy.cuda.device import Device  # noqa: F401

memory = SimpleNamespace(OutOfMemoryError=_driver.OutOfMemoryError)
runtime = SimpleNamespace(
    CUDARuntimeError=_driver.CUDARuntimeError,
    getDevice=lambda: thread.device,
    getDeviceCount=lambda: len(_driver.visible()),
    getDeviceProperties=lambda number: {"name": b"pretend" * bool(_driver.visible()[number])},
    runtimeGetVersion=lambda: 0,
    driverGetVersion=lambda: 0,
)


class Stream:
    pass
