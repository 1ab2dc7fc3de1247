"""Compiling kernels, and keeping them in Numba's cache."""

import importlib
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from sojourn._numerics import jit

FILES = {
    "constants": "STEP = 1\n",
    "far": "from sojourn._numerics.jit import helper\n"
    "from sojourn_trial.constants import STEP\n"
    "@helper\ndef step(x): return x + STEP\n",
    "near": "from sojourn._numerics.jit import helper\n"
    "from sojourn_trial import far\n"
    "@helper\ndef twice(x): return 2 * far.step(x)\n"
    "@helper\ndef lost(x, big): return (x + big) - big\n",
    "records": "from typing import NamedTuple\nclass Pair(NamedTuple):\n a: int\n b: int\n",
    "kernels": "from sojourn._numerics.jit import EventKernel, Kernel\n"
    "from sojourn_trial.near import lost, twice\n"
    "@Kernel\ndef first(pair): return twice(pair.a)\n"
    "@Kernel\ndef loose(x, big): return lost(x, big)\n"
    "@EventKernel\ndef strict(x, big): return lost(x, big)\n",
}


class Package:
    """Kernels in files of their own, which can be imported afresh as by a new process."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, text in FILES.items():
            (folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        (self.folder / f"{name}.py").write_text(FILES[name].replace(old, new))

    def forget(self):
        for name in [name for name in sys.modules if name.startswith("sojourn_trial")]:
            del sys.modules[name]

    def kernels(self):
        self.forget()
        return importlib.import_module("sojourn_trial.kernels")

    def run(self):
        """The answer, and whether it came from the cache."""
        kernel = self.kernels().first
        pair = importlib.import_module("sojourn_trial.records").Pair(a=10, b=20)
        return kernel.compiled(pair), bool(kernel._compiled.stats.cache_hits)

    def cached(self, pattern):
        return sorted(self.folder.parent.rglob(pattern))


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    package = Package(tmp_path / "sojourn_trial")
    yield package
    package.forget()


def test_the_cache_follows_all_the_source_that_a_kernel_uses(package):
    assert package.run() == (22, False)
    assert package.run() == (22, True)
    package.edit("constants", "1", "2")
    assert package.run() == (24, False)
    package.edit("far", "x + STEP", "x - STEP")
    assert package.run() == (16, False)
    package.edit("records", " a: int\n b: int", " b: int\n a: int")
    assert package.run() == (16, False)
    assert len(package.cached("*.nbc")) == 1


@pytest.mark.parametrize(("pattern", "kept"), [("*.nbi", 0), ("*.nbc", 0.5)])
def test_a_truncated_cache_file_is_replaced(package, pattern, kept):
    package.run()
    (file,) = package.cached(pattern)
    os.truncate(file, int(file.stat().st_size * kept))
    assert package.run() == (22, False)
    assert package.run() == (22, True)


def test_a_truncated_file_for_other_argument_types_is_replaced(package):
    for kernel in (package.kernels().strict, package.kernels().strict):
        assert (kernel.compiled(1, 2), kernel.compiled(1.5, 2.0)) == (1, 1.5)
        os.truncate(package.cached("*.nbc")[-1], 100)


def test_a_shared_helper_takes_each_kernels_arithmetic(package):
    kernels = package.kernels()
    assert kernels.loose.compiled(1.0, 1e30) == 1  # reordered
    assert kernels.strict.compiled(1.0, 1e30) == 0


def test_threads_compile_a_kernel_once(package, monkeypatch):
    kernel, together, compiles = package.kernels().loose, threading.Barrier(4), []
    compile_it = kernel._compile
    monkeypatch.setattr(kernel, "_compile", lambda args: compiles.append(1) or compile_it(args))

    def call(x):
        together.wait()
        return kernel.compiled(x, 1.0)

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(call, [1.0, 2.0, 3.0, 4.0])) == [1, 2, 3, 4]
    assert len(compiles) == 1
    assert not jit.is_compiling()


@pytest.mark.parametrize(
    "change",
    [
        "pass",
        "del codegen.JITCodeLibrary",
        "codegen.JITCodeLibrary = type('Renamed', (), {})",
    ],
)
def test_kernels_compile_without_numbas_private_names(write, change):
    program = f"""
import sys
from typing import NamedTuple
import numpy as np
from numba.core import codegen
from sojourn._numerics.jit import StrictKernel, by_reference, helper, subroutine
{change}
class State(NamedTuple):
    counts: np.ndarray
@subroutine
def add(state, step): state.counts[0] += step
@helper
def add_twice(state): add(state, 2); add(state, 3)
@StrictKernel
def run(state): add_twice(by_reference(state))
run.compiled(state := State(np.array([10])))
print(state.counts[0], len(run._compiled.signatures), "sojourn._numerics.inlining" in sys.modules)
"""
    printed = subprocess.check_output([sys.executable, write(program, "tiny.py")], text=True)
    assert printed.split() == ["15", "1", str(change == "pass")]


def test_kernels_run_as_python_when_numba_is_switched_off():
    program = """
import sojourn
from sojourn._numerics import jit
from sojourn._methods.simulation import experiment
jit.PLAIN_STEPS, experiment.BUDGET = -1, 400
model = {"stations": {"s": {"service": 1}}, "classes": {"c": {"population": 3, "route": ["s"]}}}
network = sojourn.Network(**model)
print(sojourn.solve(network).classes["c"].throughput)
print(sojourn.solve(network, method="simulation", precision=0.2).classes["c"].throughput)
"""
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", program],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert set(done.stderr.splitlines()) == {"NUMBA_DISABLE_JIT is set, so this may be very slow."}
    assert list(map(float, done.stdout.split())) == [pytest.approx(1), pytest.approx(1, rel=0.2)]
