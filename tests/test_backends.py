"""One solver on every back end. array-api-strict's second device rejects host arrays."""

import dataclasses
import operator
import re
from pathlib import Path

import array_api_strict as strict
import known
import numpy as np
import pytest

from sweep_engine import InputError, channels, codes, solve
from sweep_engine.channels.noisy import NoisyCode
from sweep_engine.recovery import backend, fixed_point
from sweep_engine.recovery.ascent import Ascent
from sweep_engine.recovery.problem import Problem
from sweep_engine.recovery.settings import Settings
from sweep_engine.sweep.job import read_job
from sweep_engine.sweep.tasks import Computer

STRICT = backend.Backend(
    "strict",
    strict,
    strict.Device("device1"),
    lambda array: np.asarray(array.to_device(strict.Device("CPU_DEVICE"))),
)
PROBLEMS = {
    "gkp": (codes.gkp(0.2159, cutoff=60), channels.thermal_loss(0.87, n_th=1, env_levels=9)),
    "shor": (codes.shor(), channels.amplitude_damping(0.2)),
    "split": (codes.stabilizer(known.SPLIT), channels.amplitude_damping(0.2)),
    "tiny": (codes.leung(), channels.amplitude_damping(1e-6)),
    "complex": known.random_problem(0, 3, 6, 30),
}
CASES = [(name, "fixed_point", m) for name in PROBLEMS for m in ("full", 5)]
CASES += [("complex", method, "full") for method in ("adam_isometry", "adam_unitary")]


def real_gpu():
    try:
        return backend.gpu()
    except InputError as error:
        pytest.skip(str(error))


@pytest.mark.parametrize("device", ["strict", pytest.param("gpu", marks=pytest.mark.gpu)])
@pytest.mark.parametrize(("name", "method", "m"), CASES)
def test_same_answer_as_numpy(device, name, method, m, monkeypatch):
    monkeypatch.setattr(fixed_point, "_SINGLE_FROM", 32)
    other = solve(
        *PROBLEMS[name], M=m, method=method, device=STRICT if device == "strict" else real_gpu()
    )
    host = solve(*PROBLEMS[name], M=m, method=method)
    assert other.converged and other.m_used == host.m_used
    tolerance = 2e-6 if method == "fixed_point" else 1e-4
    for field in ("infidelity_principal", "infidelity_transpose", "infidelity_in_phase"):
        assert getattr(other, field) == pytest.approx(getattr(host, field), rel=tolerance)
    assert other.infidelity_floor <= host.infidelity and host.infidelity_floor <= other.infidelity
    assert isinstance(other.recovery, np.ndarray)


def test_a_step_waits_once_and_moves_only_scalars(monkeypatch):
    """Whatever the number of blocks. Any other way of reading the device is made to fail."""
    fetched, sent = [], []

    class Counting(backend.Backend):
        def put(self, array, dtype=None):
            sent.append(array.size)
            return super().put(array, dtype)

    def get(array):
        fetched.append(array.size)
        return STRICT.get(array)

    for conversion in ("__float__", "__bool__", "__int__"):
        monkeypatch.setattr(type(strict.zeros(1)), conversion, None)
    counting = Counting("counting", strict, STRICT.device, get)
    part = Problem.build(NoisyCode(*PROBLEMS["gkp"]), Settings(), counting).parts[0]
    ascent = Ascent(part.whole, part.in_phase[0], exact=False)
    waits = []
    for _ in range(15):
        fetched.clear()
        sent.clear()
        ascent.step()
        waits.append(len(fetched))
        assert len(sent) <= len(fetched) <= 2
        assert max(fetched + sent) <= 100 * part.layout.blocks < part.transpose.size / 40
    assert waits[5:] == [1] * 10


def test_real_cupy_has_every_name_that_the_solver_uses():
    cupy = pytest.importorskip("cupy")
    from array_api_compat import cupy as xp

    sources = "".join(path.read_text() for path in Path(backend.__file__).parent.glob("*.py"))
    names = set(re.findall(r"\bxp\.((?:linalg\.)?\w+)", sources))
    assert len(names) > 20 and hasattr(cupy.ndarray, "mT")
    for name in names:
        assert operator.attrgetter(name)(xp) is not None


def test_no_gpu_is_a_clear_error_and_auto_says_what_it_chose(work):
    """Against real CuPy where that is installed, as in CI."""
    work.write('[sweep.s]\ncode = "leung"\nchannel = "amplitude_damping"\ngamma = 0.1')
    hidden = {"CUDA_VISIBLE_DEVICES": ""}
    output = work.command("run", "job.toml", "--device", "gpu", env=hidden, status=2)
    assert "no GPU: CuPy cannot" in output and not work.store.parent.exists()
    assert "auto chose the cpu: no GPU" in work.command("run", "job.toml", env=hidden)


def test_a_point_too_big_for_the_device_falls_back_to_the_cpu(work):
    work.write('[sweep.s]\ncode = ["leung", "surface_9"]\nchannel = "loss"\ngamma = 0.1')
    computer = Computer(
        read_job(work.path / "job.toml"), dataclasses.replace(STRICT, memory=100_000), 1
    )
    (small,), (large,) = (computer.compute(0, task, [0]) for task in (0, 1))
    assert not small.notes
    assert "too big for the GPU; computed on the CPU" in large.notes[0]
    assert large.numbers[0] == pytest.approx(0.010164284289, rel=1e-6)
