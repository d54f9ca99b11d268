"""The modules beside a job that a user's module imports, found from their text.

So an import inside a function counts too, and nothing is run.
"""

import ast
from collections.abc import Iterator, Sequence
from pathlib import Path


def _file(name: str, folders: Sequence[str]) -> Path | None:
    for folder in folders:
        stem = Path(folder, *name.split("."))
        for path in (stem / "__init__.py", stem.parent / f"{stem.name}.py"):
            if name and path.is_file():
                return path
    return None


def _imported(name: str, path: Path) -> Iterator[str]:
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError, OSError):
        return
    package = name.split(".") if path.name == "__init__.py" else name.split(".")[:-1]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            module = [*base, *filter(None, [node.module])]
            yield from (".".join([*module, alias.name]) for alias in node.names)
        elif isinstance(node, ast.Call) and "import" in ast.unparse(node.func):
            texts = (each.value for each in node.args[:1] if isinstance(each, ast.Constant))
            yield from (
                text
                for text in texts
                if str(text).replace(".", "").isidentifier() and isinstance(text, str)
            )


def modules_beside(name: str, folders: Sequence[str]) -> dict[str, Path]:
    """The module itself and all that it imports, however indirectly, from these folders."""
    found: dict[str, Path] = {}
    waiting, seen = [name], set()
    while waiting:
        if (name := waiting.pop()) and name not in seen:
            seen.add(name)
            waiting.append(name.rpartition(".")[0])
            if path := _file(name, folders):
                found[name] = path
                waiting += _imported(name, path)
    return found
