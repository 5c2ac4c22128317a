"""The library where Numba is switched off, cannot write its cache, or lacks a private name."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numba import njit

import fastcross as fc

CHECKS = """
import numpy as np
from numba import njit
import fastcross as fc

i, j, k = np.ogrid[:700, :9, :8]
result = fc.cross(njit(lambda i, j, k: 1 / (i + j + k + 3)), (700, 9, 8))
truth = 1 / (i + j + k + 3)
assert result.converged
assert np.linalg.norm(result.tensor.full() - truth) < 1e-8 * np.linalg.norm(truth)

grid = fc.Grid((9, 8))
x, y = np.ix_(*grid.axes)
slope = fc.stencil(njit(lambda u, x, h: u.d(0)), grid, x * x * y)
assert np.allclose(slope.tensor.full(), 2 * x * y)
"""
SOLVERS = """
u = fc.solve(njit(lambda u, x, h: u.laplacian()), grid, boundary_values=njit(lambda x, y: x * y))
assert u.converged and np.allclose(u.tensor.full(), x * y) and np.isclose(u.field(0.3, 1), 0.3)
closed = fc.Grid((6, 5), boundary="neumann")
(step,) = fc.evolve(njit(lambda u, x, t: -1j * u), closed, 1.0, times=[1], rtol=1e-5)
assert step.converged and np.allclose(step.tensor.full(), np.exp(-1j), rtol=1e-5)
level = fc.eigenstates(0.0, fc.Grid((12, 12), nodes="spectral")).values[0]
assert np.isclose(level, 2 * np.pi**2)
"""
# Numba is imported with these names changed throughout, as a new release might have them.
RENAMED = """
import importlib.machinery, re
compile_source = importlib.machinery.SourceFileLoader.source_to_code
def get_code(loader, name, plain=importlib.machinery.SourceFileLoader.get_code):
    if name.startswith("numba."):
        text = loader.get_source(name)
        renamed, count = re.subn(r"\\b({})\\b", r"\\1_renamed", text)
        if count:
            return compile_source(loader, renamed, loader.path)
    return plain(loader, name)
importlib.machinery.SourceFileLoader.get_code = get_code
"""


def run(tmp_path, text, **environment):
    (tmp_path / "script.py").write_text(text)
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", tmp_path / "script.py"],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def test_without_the_compiler(tmp_path):
    run(tmp_path, CHECKS + SOLVERS, NUMBA_DISABLE_JIT="1")


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_cache_that_cannot_be_written(tmp_path):
    # An index fits, and the code that it names does not.
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    run(tmp_path, limit + CHECKS)
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize(
    "names",
    [
        "FunctionCache|JITCodeLibrary|Compiler|CPUTargetOptions|global_compiler_lock|call_xxgemm"
        "|cpu_target|impl_ret_borrowed|Conversion",
        "_index_key|_tm|_data_layout|_final_module|magic_tuple|_nrt|no_rewrites|no_cfunc_wrapper",
        "_get_module_for_linking|_optimize_final_module|_cache|no_cpython_wrapper",
    ],
    ids=["classes and functions", "attributes", "methods"],
)
def test_a_numba_with_other_private_names(tmp_path, names):
    run(tmp_path, RENAMED.format(names) + CHECKS)


def test_an_inlined_stencil_keeps_its_options():
    @njit(inline="always", error_model="numpy")
    def inverse(u, x, h):
        return min(1 / (x[0] - 0.5) ** 2, 100.0) * u.value

    found = fc.stencil(inverse, fc.Grid((3, 3)), 1.0).tensor
    np.testing.assert_allclose(found[:, 0], [16, 100, 16])
