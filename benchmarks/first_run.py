"""How long a new user waits: for a refusal, a status of one series and the demo.

    python benchmarks/first_run.py [refusal] [status] [demo]

A cold run has empty Numba and PyTensor caches. A warm one has those that the cold run left, and
fits again. The baseline is the time that Python takes to import PyMC and ArviZ.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from sslbayes import io

COMMAND = ("-m", "sslbayes")


def measure(label: str, folder: Path, *arguments: str, expected: int = 0) -> None:
    caches = {"NUMBA_CACHE_DIR": folder / "numba", "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
    environment = os.environ | {name: str(each) for name, each in caches.items()}
    began, before = time.perf_counter(), sum(os.times()[2:4])
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True
    )
    if done.returncode != expected:
        sys.exit(f"{label}: {done.stderr.decode()}")
    elapsed, cpu = time.perf_counter() - began, sum(os.times()[2:4]) - before
    print(f"{label}: {elapsed:.1f} s, {cpu:.1f} CPU s", flush=True)


def refusal(folder: Path) -> None:
    (folder / "bad.csv").write_text("year,count\n2000,-3\n")
    (folder / "bad.toml").write_text('analysis = "decline"\nmodels.a.hypothesis = ["H1"]')
    (folder / "prior.toml").write_text('analysis = "trends"\nmodels.a.priors.sigma_obs = "Half()"')
    measure("importing PyMC and ArviZ", folder, "-c", "import pymc, arviz")
    measure("a bad file", folder, *COMMAND, "status", "bad.csv", expected=2)
    measure("a bad specification", folder, *COMMAND, "run", "bad.toml", expected=2)
    measure("a bad prior", folder, *COMMAND, "run", "prior.toml", expected=2)


def status(folder: Path) -> None:
    counts = io.load_dataset("table_a2").isel(site=[0])[["nonpups"]]
    io.write_csv(io.long_table(counts), folder / "counts.csv")
    for state in ("cold", "warm"):
        arguments = "status", "counts.csv", "--generation", "10", "--out", state
        measure(f"status, {state}", folder, *COMMAND, *arguments)


def demo(folder: Path) -> None:
    for state in ("cold", "warm"):
        measure(f"demo, {state}", folder, *COMMAND, "demo", "--out", state)
    measure("demo, reusing its fits", folder, *COMMAND, "demo", "--out", "warm")


if __name__ == "__main__":
    cases = {"refusal": refusal, "status": status, "demo": demo}
    for name in sys.argv[1:] or cases:
        with tempfile.TemporaryDirectory() as scratch:
            cases[name](Path(scratch))
