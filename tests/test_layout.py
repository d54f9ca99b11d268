"""Each part of the package imports only the parts that come before it."""

import ast

import pytest
from harness import ROOT

PACKAGE = ROOT / "sweep_engine"
BASICS = ["errors", "system", "formatting", "notes", "recent", "abandoning", "limits", "identity"]
ORDER = [
    *BASICS,
    "exit_status",
    "special_functions",
    "other_names",
    "parameters",
    "registry",
    "pauli",
    "inputs",
    "devices",
    "codes",
    "channels",
    "summaries",
    "structure",
    "routes",
    "solver",
    "search",
    "tasks",
    "job",
    "store",
    "resume",
    "engine",
    "scheduler",
    "analysis",
    "api",
    "doctor",
    "cli",
    "__main__",
    "__init__",
]


def imported_parts(file):
    """Imports inside functions count too."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        parts = (name.split(".")[1] for name in names if name.startswith("sweep_engine."))
        yield from (part for part in parts if part != "__version__")


@pytest.mark.parametrize("folder", ["engine", "tasks"])
def test_a_folders_map_names_all_its_files(folder):
    its_map = (PACKAGE / folder / "__init__.py").read_text(encoding="utf-8")
    assert all(file.name in its_map for file in (PACKAGE / folder).glob("[a-z]*.py"))


@pytest.mark.parametrize(
    "part", sorted({x.stem for x in PACKAGE.iterdir()} - {"__pycache__", "py"})
)
def test_imports_go_one_way(part):
    allowed = ORDER[: ORDER.index(part) + 1]
    for file in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        later = set(imported_parts(file)) - set(allowed)
        assert not later, f"{file.relative_to(PACKAGE)} imports {sorted(later)}"
