"""Writing arrays as other programs do. None of this uses the product's own parsers."""

import json

import h5py
import numpy as np
import scipy.io
import scipy.sparse


def save_matlab_73(path, **variables):
    """As MATLAB does: behind a header of 512 bytes, with the axes reversed."""

    def put(group, name, value):
        if isinstance(value, dict):
            node = group.create_group(name)
            for key, each in value.items():
                put(node, key, each)
            return node
        if scipy.sparse.issparse(value):
            node = put(group, name, {"data": value.data, "ir": value.indices, "jc": value.indptr})
            node.attrs["MATLAB_sparse"] = value.shape[0]
            return node
        if isinstance(value, str):
            node = group.create_dataset(name, data=np.array([[ord(c)] for c in value], np.uint16))
            node.attrs["MATLAB_class"] = np.bytes_("char")
            return node
        if isinstance(value, list):
            hidden = file.require_group("#refs#")
            refs = [[put(hidden, f"{name}{n}", each).ref] for n, each in enumerate(value)]
            return group.create_dataset(name, data=refs, dtype=h5py.ref_dtype)
        data = np.ascontiguousarray(np.transpose(value))
        pair = [("real", float), ("imag", float)]
        return group.create_dataset(name, data=data.view(pair) if np.iscomplexobj(data) else data)

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_jld2(path, **variables):
    """As Julia's JLD2 does: with the axes reversed, and a vector of arrays as references."""

    def put(group, name, value):
        if isinstance(value, list) and isinstance(value[0], str):
            return group.create_dataset(name, data=value, dtype=h5py.string_dtype())
        hidden = file.require_group("_types")
        if isinstance(value, list):
            refs = [put(hidden, f"{name}{n}", each).ref for n, each in enumerate(value)]
            return group.create_dataset(name, data=refs, dtype=h5py.ref_dtype)
        if scipy.sparse.issparse(value):
            fields = {"colptr": value.indptr + 1, "rowval": value.indices + 1, "nzval": value.data}
            refs = [put(hidden, name + field, each).ref for field, each in fields.items()]
            layout = [("m", "i8"), ("n", "i8"), *((field, h5py.ref_dtype) for field in fields)]
            return group.create_dataset(name, data=np.array((*value.shape, *refs), layout))
        data = np.ascontiguousarray(np.transpose(value))
        pair = [("re", float), ("im", float)]
        return group.create_dataset(name, data=data.view(pair) if np.iscomplexobj(data) else data)

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"HDF5-based Julia Data Format, version 0.1.1\0")


def cell(items, columns=1):
    found = np.empty((len(items), columns), object)
    for row, item in enumerate(items):
        found[row] = [item] * columns if columns > 1 else None
        found[row, 0] = item
    return found


def _octave_variable(name, value):
    if isinstance(value, list):
        items = "".join(_octave_variable("<cell-element>", item) for item in value)
        return f"# name: {name}\n# type: cell\n# rows: 1\n# columns: {len(value)}\n{items}\n\n"
    if isinstance(value, str):
        sizes = f"# elements: 1\n# length: {len(value)}"
        return f"# name: {name}\n# type: string\n{sizes}\n{value}\n\n\n"
    is_complex = np.iscomplexobj(value)
    head = f"# name: {name}\n# type: {'complex ' * is_complex}matrix\n"

    def number(x):
        return f" ({x.real:.17g},{x.imag:.17g})" if is_complex else f" {x:.17g}"

    if value.ndim > 2:
        sizes = "".join(f" {size}" for size in value.shape)
        body = "\n".join(map(number, value.ravel(order="F")))
        return f"{head}# ndims: {value.ndim}\n{sizes}\n{body}\n\n\n"
    value = value.reshape(len(value), -1)
    body = "\n".join("".join(map(number, row)) for row in value)
    return f"{head}# rows: {len(value)}\n# columns: {value.shape[1]}\n{body}\n\n\n"


def save_octave(path, **variables):
    body = "".join(_octave_variable(name, value) for name, value in variables.items())
    path.write_text(f"# Created by Octave 9.2.0\n{body}")


def save_json(path, complex_as="pairs", **variables):
    def plain(value):
        if isinstance(value, list):
            return [plain(item) for item in value]
        if not isinstance(value, np.ndarray):
            return value
        if not np.iscomplexobj(value):
            return value.tolist()
        if complex_as == "pairs":
            return np.stack([value.real, value.imag], axis=-1).tolist()
        if complex_as == "parts":
            return {"real": value.real.tolist(), "imag": value.imag.tolist()}
        entry = str if complex_as == "strings" else lambda x: {"re": x.real, "im": x.imag}
        return np.frompyfunc(entry, 1, 1)(value).tolist()

    path.write_text(json.dumps({name: plain(value) for name, value in variables.items()}))


def save_hdf5(path, **variables):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            file[name] = value


def save_matlab(path, **variables):
    as_cells = {name: cell(v) if isinstance(v, list) else v for name, v in variables.items()}
    scipy.io.savemat(path, as_cells, appendmat=False)


def save_npz(path, **variables):
    with path.open("wb") as stream:
        np.savez(stream, **variables)


def number_text(x, style):
    """One number as "python", "matlab", "julia", "mathematica" or "pairs" would write it."""
    x = x.item() if isinstance(x, np.generic) else x
    if not isinstance(x, complex):
        return repr(x).replace("e", "*^") if style == "mathematica" else repr(x)
    if style == "python":
        return repr(x)
    if style == "pairs":
        return f"({x.real!r},{x.imag!r})"
    unit = {"matlab": "i", "julia": "im", "mathematica": "*I"}[style]
    space = "" if style == "matlab" else " "
    sign = "-" if x.imag < 0 else "+"
    real, imaginary = number_text(x.real, style), number_text(abs(x.imag), style)
    return f"{real}{space}{sign}{space}{imaginary}{unit}"


def literal(array, style, on_lines):
    """An array as it would be typed in "python", "matlab", "julia" or "mathematica"."""
    if array.ndim == 2 and style in ("matlab", "julia"):
        rows = (" ".join(number_text(x, style) for x in row) for row in array)
        return "[" + (";\n     " if on_lines else "; ").join(rows) + "]"
    opening, closing = "{}" if style == "mathematica" else "[]"
    if array.ndim == 1:
        return opening + ", ".join(number_text(x, style) for x in array) + closing
    items = (literal(item, style, on_lines) for item in array)
    return opening + (",\n " if on_lines else ", ").join(items) + closing
