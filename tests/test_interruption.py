"""Runs that are killed, and disks that are full or refuse."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import sslbayes as sb
from sslbayes._core.build import _digest
from sslbayes.inference import group, kfold
from sslbayes.inference._methods.sir import sampler
from sslbayes.monitoring import _study

SPEC = """
analysis = "sightability"
data.replicates.dataset = "outer_island"
sampling.method = "laplace"
models = { a.priors.sightability = 0.7, b.priors.sightability = 0.75, c = {} }
"""


@pytest.fixture
def spec(tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC)
    return tmp_path / "spec.toml"


def stop_after(monkeypatch, module, name, calls):
    """Interrupt once, after so many calls of a job. The list gets one entry a finished call."""
    job, finished, stops = getattr(module, name), [], [KeyboardInterrupt]

    def counted(*arguments, **options):
        if len(finished) == calls and stops:
            raise stops.pop()
        finished.append(job(*arguments, **options))
        return finished[-1]

    monkeypatch.setattr(module, name, counted)
    return finished


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_killed_run_resumes_and_leaves_no_broken_file(spec, tmp_path):
    out, said = tmp_path / "out", []
    command = [sys.executable, "-m", "sslbayes", "run", spec, "--out", out, "--workers", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert any(line.startswith("[1/3]") for line in process.stderr)
        process.kill()
    assert process.returncode == (1 if sys.platform == "win32" else -signal.SIGKILL)
    kept = {path: path.read_bytes() for path in out.glob("*.nc")}
    assert all(sb.check(sb.load(path)).ok for path in kept) and 1 <= len(kept) < 3
    (out / f".{'0' * 32}.partial").write_text("What a kill in mid-write leaves.")
    assert sb.run(spec, out, workers=1, progress=said.append).passed
    assert sum(line.startswith("Reusing") for line in said) == len(kept)
    assert kept.items() <= contents(out).items() and not list(out.glob(".*.partial"))


def test_a_study_resumes(tmp_path, monkeypatch):
    def study(seed=1, **options):
        designs = sb.monitoring.designs(count=4, seed=1)
        return sb.monitoring.study("base", designs, realisations=5, seed=seed, workers=1, **options)

    whole, finished = study(), stop_after(monkeypatch, _study, "_one_realisation", 3)
    with pytest.raises(KeyboardInterrupt):
        study(cache=tmp_path)
    next(tmp_path.iterdir()).write_bytes(b"damaged")
    xr.testing.assert_identical(study(cache=tmp_path), whole)
    assert len(finished) == 3 + 3
    assert not study(seed=2, cache=tmp_path)["error"].equals(whole["error"])


@pytest.mark.filterwarnings("ignore::sslbayes.inference.FitWarning")
def test_a_sir_fit_resumes_at_its_next_region(tmp_path, monkeypatch):
    spec = tmp_path / "spec.toml"
    spec.write_text("""
        analysis = "metapopulation"
        data.totals.dataset = "simulated_totals"
        models.only = { scenario = 2, projection.draws = 20 }
        sampling = { proposal = "prior", max_draws = 100_000 }
    """)
    model = sb.metapopulation.build(sb.io.load_dataset("simulated_totals"), 2)
    whole = sb.fit(model, seed=1, cores=1, proposal="prior", max_draws=100_000)
    finished = stop_after(monkeypatch, sampler, "sample", 2)
    with pytest.raises(KeyboardInterrupt):
        sb.run(spec, tmp_path / "out", workers=1)
    again = sb.run(spec, tmp_path / "out", workers=1).fits["only"]
    xr.testing.assert_equal(group(again, "posterior"), group(whole, "posterior"))
    assert group(again, "sample_stats").attrs == group(whole, "sample_stats").attrs
    assert len(finished) == 3 and not list((tmp_path / "out").rglob("*.npz"))


def test_finished_folds_are_kept(tmp_path, monkeypatch):
    model = sb.sightability.build(sb.io.load_dataset("simulated_coast_replicates"))
    idata = sb.fit(model, "laplace", seed=1)
    first = group(kfold(model, idata, folds=2, workers=1, cache=tmp_path), "kfold")
    monkeypatch.setattr("sslbayes.inference._methods.kfold.fit_density", None)
    again = group(kfold(model, idata, folds=2, workers=1, cache=tmp_path), "kfold")
    xr.testing.assert_identical(again, first)


@pytest.mark.parametrize(
    ("code", "refused"),
    [(errno.ENOSPC, b"<!DOCTYPE"), (errno.ENOSPC, b"\x89HDF"), (errno.EACCES, b"")],
)
def test_a_disk_that_fails_loses_no_earlier_result(
    spec, tmp_path, command, monkeypatch, code, refused
):
    out, write = tmp_path / "out", Path.write_bytes
    spec.write_text(SPEC.replace(", b.priors.sightability = 0.75, c = {}", ""))
    assert command("run", spec, "--out", out)[0] == 0
    before = contents(out)

    def failing(path, content):
        if content.startswith(refused):
            write(path, content[:5])
            raise OSError(code, "The disk refuses")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", failing)
    spec.write_text(SPEC.replace(", c = {}", ""))
    status, said = command("run", spec, "--out", out)
    assert status == 2 and f"Cannot write {out}" in said
    after = contents(out)
    assert before.items() <= after.items() and after.keys() - before.keys() <= {out / "b.nc"}


@pytest.mark.parametrize("held", ["parameters.csv", "report.html", "stale.csv"])
def test_a_file_that_is_open_elsewhere_holds_back_all(spec, tmp_path, command, monkeypatch, held):
    out = tmp_path / "out"
    spec.write_text(SPEC.replace(", b.priors.sightability = 0.75, c = {}", ""))
    assert command("run", spec, "--out", out)[0] == 0
    (out / "stale.csv").write_text("An earlier run's.")
    (out / ".tables").write_text("stale.csv")
    before = contents(out)

    def refusing(function):
        def call(*paths, **options):
            if out / held in map(Path, paths):
                raise PermissionError(errno.EACCES, "Access is denied")
            return function(*paths, **options)

        return call

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    spec.write_text(SPEC.replace(", c = {}", ""))
    status, said = command("run", spec, "--out", out, "--workers", 1)
    assert status == 2 and f"{held}: Access is denied. If it is open" in said
    after = contents(out)
    assert before.items() <= after.items() and after.keys() - before.keys() == {out / "b.nc"}


def test_a_second_run_into_one_folder_is_refused(spec, tmp_path):
    refused = []

    def meanwhile(line):
        if line.startswith("[1/3]"):
            with pytest.raises(sb.DataError, match="Another run is writing to") as caught:
                sb.run(spec, tmp_path / "out", workers=1)
            refused.append(caught)

    assert sb.run(spec, tmp_path / "out", workers=1, progress=meanwhile).passed and refused
    assert sb.run(spec, tmp_path / "out", workers=1).passed


def test_a_fit_by_other_code_is_not_reused(spec, tmp_path, command, monkeypatch):
    marks = set()
    for text in ("x = 1\n", "x = 1\r\n", "x = 2\n"):
        (tmp_path / "module.py").write_bytes(text.encode())
        marks.add(_digest(tmp_path))
    assert len(marks) == 2
    spec.write_text(SPEC.replace(", b.priors.sightability = 0.75, c = {}", ""))
    monkeypatch.setattr(sb.sightability.ANALYSIS, "report", lambda *_: sb.extend.Section([], []))
    for mark in marks:
        monkeypatch.setattr("sslbayes._runner.fit_or_reuse.BUILD", mark)
        assert "Fitting 1 of 1" in command("run", spec, "--out", tmp_path, "--workers", 1)[1]


@pytest.mark.validate
def test_nothing_is_reused_once_the_code_has_changed(tmp_path):
    """Also that a run can be sent to a file where the console's encoding is cp1252."""
    for folder in ("sslbayes", "models", "data"):
        shutil.copytree(Path(__file__).parents[1] / folder, tmp_path / folder)
    script = """if True:
        import sslbayes as sb, sslbayes.cli
        scenario = sb.foraging.Scenario(cells=11)
        sb.foraging.simulate(scenario, replicates=1, trips=2, burn_in=0, seed=1, cache="jobs")
        sb.inference.resumed(lambda job, seed: [job], {0: 1}, [], cache="jobs", workers=1, seed=1)
        sslbayes.cli.main()
    """
    (tmp_path / "spec.toml").write_text(SPEC.replace(", b.priors.sightability = 0.75, c = {}", ""))
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONIOENCODING": "cp1252"}
    for jobs in (2, 4):
        done = subprocess.run(
            [sys.executable, "-c", script, "run", "spec.toml"], cwd=tmp_path, env=environment,
            capture_output=True, encoding="utf-8",
        )  # fmt: skip
        assert done.returncode == 0 and "α = " in done.stdout
        assert "Fitting 1 of 1" in done.stderr and len(list(tmp_path.glob("jobs/*"))) == jobs
        with (tmp_path / "sslbayes/sightability/_model.py").open("a") as source:
            source.write("# Corrected.\n")


def test_output_is_utf_8_whatever_the_consoles_code_page(tmp_path):
    (tmp_path / "counts.csv").write_text("site,year,pups\nŌshima α,2000,3\n", encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "sslbayes", "read", "counts", tmp_path / "counts.csv"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True, encoding="utf-8",
    )  # fmt: skip
    assert done.returncode == 0 and "Ōshima α" in done.stdout
