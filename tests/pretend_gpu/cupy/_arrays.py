"""Arrays that belong to one device, and mix with no others."""

import operator
from time import perf_counter

import numpy as np

from cupy import _driver, cuda
from cupy._driver import state, thread


def unwrap(value):
    if isinstance(value, ndarray):
        if value.owner != thread.device:
            raise ValueError("The device where the array resides is different from the current one")
        return value.data
    if isinstance(value, np.ndarray):
        raise TypeError(f"Unsupported type {type(value)}")
    return type(value)(map(unwrap, value)) if type(value) in (list, tuple) else value


def wrap(value):
    if isinstance(value, np.ndarray | np.generic):
        return ndarray(np.asarray(value))
    return tuple(map(wrap, value)) if isinstance(value, tuple) else value


def kernel(name, function, launches=1):
    """`launches` may be a function of the result and the arguments."""

    def launch(*args, **kwargs):
        entered = perf_counter()
        _driver.begin(name)
        args = unwrap(args)
        started = perf_counter()
        found = function(*args, **kwargs)
        state.kernel_seconds += perf_counter() - started
        state.counts[name] += 1
        state.forms.add((name, len(args), tuple(kwargs)))
        state.counts["launches"] += launches(found, *args) if callable(launches) else launches
        found = wrap(found)
        state.seconds += perf_counter() - entered
        return found

    return launch


def _matmul_launches(found, *operands):
    """Stacks are copied unless they are in C order and of one type. Single matrices are not."""
    copies = [x for x in operands if not x.flags.c_contiguous or x.dtype != found.dtype]
    state.counts["numbers copied for products"] += sum(x.size for x in copies) * (found.ndim > 2)
    return 1 + len(copies) * (found.ndim > 2)


def _assign(array, key, value):
    array[key] = value


def _reflected(function):
    return lambda first, second: function(second, first)


class ndarray:
    __array_ufunc__ = None

    def __init__(self, data):
        self.data, self.owner = data, thread.device
        self.shape, self.dtype, self.size, self.ndim = data.shape, data.dtype, data.size, data.ndim

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Use .get().")

    def get(self):
        with _driver.call("download", launches=0, waits=1), _driver.computing():
            return np.array(unwrap(self), order="C")

    def __float__(self):
        return float(self.get())

    def __bool__(self):
        return bool(self.get())

    @property
    def device(self):
        return cuda.Device(self.owner)

    mT = property(kernel("mT", operator.attrgetter("mT"), 0))
    astype = kernel("astype", np.ndarray.astype)
    copy = kernel("copy", np.ndarray.copy)
    __getitem__ = kernel("getitem", operator.getitem, lambda found, x, key: int(found.base is None))
    __setitem__ = kernel(
        "setitem", _assign, lambda _, x, key, v: int(not np.may_share_memory(x, v))
    )
    __matmul__ = kernel("matmul", operator.matmul, _matmul_launches)


for _name in "add sub mul truediv pow mod xor".split():  # noqa: SIM905
    setattr(ndarray, f"__{_name}__", kernel(_name, getattr(operator, _name)))
    setattr(ndarray, f"__r{_name}__", kernel(_name, _reflected(getattr(operator, _name))))
    setattr(ndarray, f"__i{_name}__", kernel(_name, getattr(operator, f"i{_name}")))
for _name in "neg lt le gt ge".split():  # noqa: SIM905
    setattr(ndarray, f"__{_name}__", kernel(_name, getattr(operator, _name)))
