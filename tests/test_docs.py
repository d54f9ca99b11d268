"""The examples in the docs, the paper's figures, and installing outside the checkout.

A page's code blocks are tried in order, in one scratch folder:

- a block marked `file=NAME` is saved under that name;
- a block marked `run` must succeed;
- a `console` block has one command after `$`, and then its output, with `...` for what is left out;
- the `pycon` blocks of a page are doctests that share their variables.
"""

import doctest
import glob
import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import textwrap
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
from harness import LOOPBACK, NOISE, PATIENCE, ROOT, SMALL

import sweep_engine

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(run|file=\S+)?\n(.*?)^```", re.MULTILINE | re.DOTALL)

MACHINE_DEPENDENT = re.compile(r"[\d.]+ (?:[µm]?s|[MG]B)\b| \de[-+]\d\d$", re.MULTILINE)
"""Times, sizes of memory, and the certified gap at the end of a row."""
LONG_NUMBER = re.compile(r"\d\.\d{6,}(?:e[-+]\d+)?")


def call(*command, **options):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = {**os.environ, "PATH": path, "CUDA_VISIBLE_DEVICES": ""}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def output_of(line, work, cli):
    """Run one `sweep-engine` line of a page. Only `run` needs a process of its own."""
    program, *patterns = shlex.split(line, comments=True)
    assert program == "sweep-engine", line
    arguments = []
    for pattern in patterns:
        arguments += sorted(glob.glob(pattern)) or [pattern]  # noqa: PTH207 (as a shell does)
    if arguments[0] == "run":
        return work.command(*arguments)
    return cli(*arguments)


def comparable(output):
    """A command's output, without what differs from one machine to another."""
    output = MACHINE_DEPENDENT.sub(" _", output)
    return LONG_NUMBER.sub(lambda number: f"{float(number[0]):.3e}", output)


def check_console(block, work, cli):
    line, _, shown = block.removeprefix("$ ").partition("\n")
    printed = output_of(line, work, cli)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    checker = doctest.OutputChecker()
    assert checker.check_output(comparable(shown), comparable(printed), flags), printed


def check_doctest(block, variables, page):
    examples = doctest.DocTestParser().get_doctest(block, variables, page.name, str(page), 0)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(examples, clear_globs=False).failed
    variables.update(examples.globs)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_and_links(work, cli, monkeypatch, page):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r'(?:\]\(|src=")([\w/.]+\.(?:md|png|ipynb))', text):
        assert (page.parent / link).is_file(), link
    variables = {}
    for language, mark, body in BLOCK.findall(text):
        if mark.startswith("file="):
            work.write(body, mark.removeprefix("file="))
        elif mark == "run" and language == "python":
            exec(body, {})
        elif mark == "run":
            for line in body.splitlines():
                output_of(line, work, cli)
        elif language == "console":
            check_console(body, work, cli)
        elif language == "pycon":
            check_doctest(body, variables, page)


def test_the_demo_prints_a_plain_comparison(work):
    output = call("sweep-engine", "run", ROOT / "jobs" / "quickstart.toml", "--device", "cpu")
    assert "40 of 40 are done" in output
    assert not re.search(r"warning:|note:|\bM\b", output)


def test_the_conventions_for_rates_and_lifetimes_hold():
    """η = exp(−κt) and σ² = κ_φ t, with κ = 1/T1 and κ_φ = 2/T2 − 1/T1."""
    channels, time, t1, t2 = sweep_engine.channels, 30, 600, 700
    loss_rate = 1 / t1
    dephasing_rate = 2 / t2 - 1 / t1
    lowering = np.diag([1.0], 1)
    jumps = [loss_rate**0.5 * lowering, dephasing_rate**0.5 * lowering.T @ lowering]
    equal_channels = [
        channels.relaxation(time, t1, t2),
        channels.lindblad(time, jumps=jumps),
        channels.loss_dephasing(np.exp(-loss_rate * time), sigma=(dephasing_rate * time) ** 0.5),
    ]
    code = sweep_engine.codes.leung()
    infidelities = [sweep_engine.solve(code, channel).infidelity for channel in equal_channels]
    assert infidelities == pytest.approx([infidelities[0]] * 3, rel=1e-5)


@pytest.mark.large
def test_the_readme_gives_the_memory_that_plan_forecasts(work, cli):
    plan = cli("plan", ROOT / "docs" / "largest_codes.toml")
    sizes = re.findall(r"^  .* ([\d.]+) ([MG])B ", plan, re.MULTILINE)
    forecast_gb = [float(size) / {"M": 1000, "G": 1}[prefix] for size, prefix in sizes]
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    stated_gb = [float(size) for size in re.findall(r"\| ([\d.]+) GB \|", readme)]
    assert stated_gb
    assert stated_gb == pytest.approx(forecast_gb, abs=0.06)


def test_the_citations_give_this_version():
    assert f"version: {sweep_engine.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"Version {sweep_engine.__version__}" in (ROOT / "docs" / "citing.md").read_text("utf-8")


PUBLIC = [
    getattr(home, name)
    for home in (sweep_engine, sweep_engine.codes, sweep_engine.channels)
    for name in home.__all__
    if callable(getattr(home, name)) and not name.endswith("Error")
]


def borrows_arguments_from(public):
    """The function that its docstring refers the reader to for the arguments, if there is one."""
    reference = re.search(r"The arguments are those of `(\w+)`", " ".join(public.__doc__.split()))
    return reference and getattr(sweep_engine, reference[1])


RECOVERY_SETTINGS = {"M", "method", "rtol", "device", "report", "dense"}
RECOVERY_SETTINGS |= {"recovery", "designed_for"}
"""These say how to find or return a recovery. All other arguments name the code and the noise."""


@pytest.mark.parametrize(
    "public", list(filter(borrows_arguments_from, PUBLIC)), ids=lambda public: public.__name__
)
def test_a_function_that_borrows_arguments_takes_all_that_state_the_problem(public):
    model = borrows_arguments_from(public)
    own, borrowed = (inspect.signature(each).parameters.keys() for each in (public, model))
    assert own <= borrowed
    assert borrowed - own <= RECOVERY_SETTINGS


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_every_public_name_explains_its_parameters_and_has_an_example(work, public):
    if next(iter(inspect.signature(public).parameters), None) == "store":
        work.write(SMALL + 'save = ["spectrum", "recovery"]')
        work.run()
    text, module = inspect.getdoc(public), sys.modules[public.__module__]
    if inspect.isfunction(public):
        model = borrows_arguments_from(public)
        explanations = text + "\n" + (inspect.getdoc(model) if model else "")
        for name, parameter in inspect.signature(public).parameters.items():
            explained = re.search(rf"\b{name}\b.*: ", explanations)
            assert explained or parameter.kind is parameter.VAR_KEYWORD, name
    examples = doctest.DocTestParser().get_doctest(
        text, dict(vars(module)), public.__name__, None, 0
    )
    failed, tried = doctest.DocTestRunner().run(examples)
    assert tried and not failed


def shown_by(cell):
    """What a notebook's cell has printed, and how many figures it has drawn."""
    outputs = cell.get("outputs", [])
    printed = "".join(output.get("text", "") for output in outputs)
    return printed.split(), sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.mpi
@pytest.mark.once
def test_the_tutorial_gives_its_stored_outputs_and_a_notebook_gets_a_bar_and_ranks(
    work, monkeypatch
):
    for name, value in {**LOOPBACK, "JUPYTER_RUNTIME_DIR": str(work.path)}.items():
        monkeypatch.setenv(name, value)
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", 4)
    stored = [shown_by(cell) for cell in notebook.cells]
    work.write(NOISE, "noise.py")
    slow = '{"kind": "python", "target": "noise:damping", "pause": 0.3}'
    watched = f"""
        from unittest import mock
        with mock.patch("IPython.display.display") as shown:
            run_sweep("leung", {slow}, gamma=gamma[:8])
        assert "/8 points" in shown.call_args[0][0]["text/plain"]
        on_two_ranks = run_sweep(qubit_codes, "amplitude_damping", gamma=gamma[:2], ranks=2)
        assert np.allclose(on_two_ranks.infidelity.squeeze(), optimal.infidelity[:, :2])
    """
    notebook.cells.append(nbformat.v4.new_code_cell(textwrap.dedent(watched)))
    nbclient.NotebookClient(notebook, timeout=PATIENCE).execute()
    assert [shown_by(cell) for cell in notebook.cells[:-1]] == stored
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output for output in outputs if output.get("name") == "stderr"]


def test_the_reference_page_has_every_public_name():
    page = (ROOT / "docs" / "python.md").read_text()
    assert not [name for name in sweep_engine.__all__ if f"`{name}" not in page]


@pytest.mark.large
def test_the_papers_figures(work):
    call(sys.executable, ROOT / "jobs" / "paper_figures.py")
    assert len(list(work.path.glob("figures/paper_*.pdf"))) == 4
    assert work.results("eleven_qubit", "results/paper_spectra.zarr").iterations.max() == 0


@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.slow
def test_it_runs_when_installed_outside_the_checkout(work, source):
    """The new environment borrows the dependencies, but not the checkout."""
    shutil.copytree(ROOT / "sweep_engine", (copy := work.path / "copy") / "sweep_engine")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    pip = sys.executable, "-m", "pip", "--quiet"
    offline = "--no-deps", "--no-build-isolation", "--no-index"
    if source == "wheel":
        call(*pip, "wheel", *offline, copy)
        (target,) = work.path.glob("*.whl")
    else:
        who = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
        for arguments in (["init"], ["add", "."], [*who, "commit", "-m", "All"]):
            call("git", *arguments, cwd=copy)
        target = f"git+{copy.as_uri()}"
    call(sys.executable, "-m", "venv", "--without-pip", "new")
    (site,) = work.path.glob("new/lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python = work.path / "new" / "bin" / "python"
    call(python, *pip[1:], "install", *offline, "--ignore-installed", target)
    shutil.rmtree(copy)
    assert (site / "sweep_engine" / "py.typed").exists()
    assert str(site) in call(python, "-c", "import sweep_engine; print(sweep_engine.__file__)")
    work.write(SMALL)
    call(python.with_name("sweep-engine"), "run", "job.toml", "--device", "cpu")
    assert (work.results().status == 1).all()


def test_the_catalogue_has_every_kind():
    pages = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("docs/catalogue.md"))
    kinds = [*sweep_engine.codes.CODES.kinds, *sweep_engine.channels.CHANNELS.kinds]
    assert [kind for kind in kinds if f"`{kind}`" not in pages] == []
