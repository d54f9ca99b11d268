import contextlib
import gc
import subprocess
import sys

import array_api_compat
import pytest
import scipy.linalg  # noqa: F401 (it has threads of its own, found only once it is loaded)
from harness import PRETEND_GPU, ROOT, Workplace
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from sweep_engine import limits
from sweep_engine.cli.group import invoke

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """All that has been imported lives to the end, so the collector need not go through it."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """Tests run side by side."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def release_0_1_0(tmp_path_factory):
    """A folder with the package as the last release had it."""
    folder = tmp_path_factory.mktemp("release")
    archive = subprocess.run(
        ["git", "archive", "8453e99", "sweep_engine"], cwd=ROOT, capture_output=True, check=False
    )
    if archive.returncode:
        pytest.skip("this is no clone with the project's history")
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    return folder


@pytest.fixture
def work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    place = Workplace(tmp_path)
    yield place
    place.close()


@pytest.fixture
def limit_memory():
    """Call it with the bytes that the rest of the test may use."""
    with contextlib.ExitStack() as stack:
        yield lambda size: stack.enter_context(limits.memory_limited_to(int(size)))


@pytest.fixture
def cli(capsys):
    """Any command but run and doctor, in this process. Returns all that it printed."""

    def call(*arguments, status=0):
        code = invoke(list(map(str, arguments)))
        output = "".join(capsys.readouterr())
        assert code == status, output
        return output

    return call


def _forget_cupy():
    names = [n for n in sys.modules if n.startswith(("cupy", "array_api_compat.cupy"))]
    vars(array_api_compat).pop("cupy", None)
    return {name: sys.modules.pop(name) for name in names}


@pytest.fixture
def driver(monkeypatch, tmp_path):
    """The stand-in takes CuPy's place in this process, with four GPUs. Returns its state."""
    real = _forget_cupy()
    monkeypatch.syspath_prepend(PRETEND_GPU)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0,1,2,3")
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path / "kernels"))
    from cupy import _driver

    yield _driver.state
    _forget_cupy()
    sys.modules.update(real)
