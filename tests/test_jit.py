"""How kernels are compiled."""

import os
import runpy
import subprocess
import sys

import pytest

KERNEL = """
import numpy as np
from sslbayes._core.jit import compiled, internal

@internal
def part(n):
    return np.ones(n)

@compiled
def whole(n):
    return part(n), part(n + 1)
"""
FIT = """
import sslbayes as sb

counts = sb.io.load_dataset("simulated_coast_counts").isel(site=[0, 1])
model = sb.viability.build(counts, phases=[(2004, 2005)])
print(sb.fit(model, seed=1, draws=30, tune=30, chains=2)["posterior"]["capacity"].values.tolist())
"""


def test_a_kernel_calls_only_its_own_copies_of_its_parts(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    kernel = runpy.run_path(str(tmp_path / "kernel.py"))["whole"]
    assert kernel(10)[1].sum() == 11
    (code,) = kernel.inspect_llvm().values()
    assert "define internal" in code and "define linkonce_odr" not in code


def test_a_part_has_no_machine_code_and_its_errors_still_reach_python(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    module = runpy.run_path(str(tmp_path / "kernel.py"))
    with pytest.raises(ValueError, match="negative dimensions"):
        module["whole"](-1)
    (part,) = module["part"].overloads.values()
    assert not part.library.get_pointer_to_function(part.fndesc.llvm_func_name)


@pytest.mark.validate
def test_a_seed_gives_one_chain_whether_compiled_or_loaded(tmp_path):
    command, environment = [sys.executable, "-c", FIT], os.environ | {"NUMBA_CACHE_DIR": tmp_path}
    compiled = subprocess.check_output(command, env=environment)
    assert list(tmp_path.rglob("*.nbc"))
    assert subprocess.check_output(command, env=environment) == compiled
