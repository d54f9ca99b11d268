from cupy import _driver
from cupy._driver import state, thread


class Device:
    def __init__(self, device=None):
        self.id = thread.device if device is None else int(device)
        self._before = []

    def __int__(self):
        return self.id

    def use(self):
        _driver.select(self.id)

    def __enter__(self):
        self._before.append(thread.device)
        self.use()
        return self

    def __exit__(self, *_):
        _driver.select(self._before.pop())  # always, even if it was never opened

    @property
    def pci_bus_id(self):
        """All MIG slices of a card have the same."""
        name = _driver.visible()[self.id]
        return "bus-0" if name.startswith("MIG-") else f"bus-{name}"

    @property
    def mem_info(self):
        with self:
            return state.free, state.total
