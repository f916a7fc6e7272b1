"""The commands that fit or open fits. Each imports PyMC only when it runs."""

import atexit
import gc
import os
import sys
import warnings
from io import TextIOWrapper
from pathlib import Path
from typing import Annotated, Any

import typer

from sslbayes import __version__
from sslbayes._core.errors import DataError, FitWarning
from sslbayes._core.files import in_words
from sslbayes.cli import _flags as flag
from sslbayes.cli import _status
from sslbayes.cli import _viability_flags as species
from sslbayes.cli._data import data_app, read_app

BAD_INPUT, FAILED_CHECKS = 2, 3

app = typer.Typer(
    help="Bayesian assessment of wildlife populations. Exit status: 0 done, 2 bad input, "
    "3 fitted but failed its checks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.add_typer(read_app, name="read")
app.add_typer(data_app, name="data")

Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder for the results; by default results/NAME."),
]
Workers = Annotated[int | None, typer.Option(min=1, help="Cores to use; by default all.")]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="A Dask scheduler to send the parallel jobs to."),
]


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"sslbayes {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """The flags that come before any command."""


@app.command()
def demo(out: Out = None, workers: Workers = None, scheduler: Scheduler = None) -> None:
    """Compare three accounts of the Steller sea lion's decline, on bundled real counts."""
    _run("decline", out or Path("results/demo"), [], {}, workers, scheduler)


@app.command()
@flag.grouped("models", species.FLAGS, species.model_keys)
@flag.reading(*flag.ALL)
def run(
    spec: Annotated[str, typer.Argument(help="A TOML file, or the name of a ready-made one.")],
    data: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[KIND=]FILE",
            help="A file of a kind that `read` lists, in place of all the specification's. "
            "Repeatable.",
        ),
    ] = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    refit: Annotated[
        bool,
        typer.Option("--refit", help="Refit without each unit that LOO cannot score."),
    ] = False,
    kfold: Annotated[
        int | None,
        typer.Option(min=2, metavar="FOLDS", help="Compare by K-fold refits in place of LOO."),
    ] = None,
    *,
    flags: dict[str, Any],
    models: dict[str, Any],
) -> None:
    """Fit, check and compare a specification's models, and write a report.

    A flag for reading applies to the main kind of data, or else to the kinds that take it.
    """
    comparison: dict[str, Any] = {"refit": True} if refit else {}
    comparison |= {"ic": "kfold", "folds": kfold} if kfold else {}
    _run(spec, out, data or [], flags, workers, scheduler, comparison=comparison, models=models)


@app.command()
@flag.reading(*flag.COUNTS)
def status(
    files: flag.Files,
    generation: _status.Generation = None,
    window: _status.Window = None,
    out: Out = None,
    criterion: _status.Criterion = None,
    by: _status.By = None,
    each: _status.Each = None,
    indices: _status.Indices = False,
    fall: _status.Fall = None,
    below: _status.Below = None,
    until: _status.Until = None,
    extinct_below: _status.ExtinctBelow = None,
    correction: _status.Correction = None,
    abundance: _status.Abundance = None,
    max_growth: _status.MaxGrowth = None,
    recovery_factor: _status.RecoveryFactor = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    *,
    flags: dict[str, Any],
) -> None:
    """How is it doing? From counts to a trend class, a Red List category and a risk."""
    settings = {"generation": generation, "windows": window, "criterion": criterion, "by": by}
    settings |= {"each": each, "indices": indices, "until": until}
    settings |= {"falls": fall or None, "below": below or None, "extinct_below": extinct_below}
    pbr = {"correction": correction, "abundance": abundance, "max_growth": max_growth}
    spec = _status.specification(settings, pbr | {"recovery_factor": recovery_factor})
    _run(spec, out, [f"counts={each}" for each in files], flags, workers, scheduler)


@app.command()
def compare(
    fits: Annotated[list[Path], typer.Argument(metavar="FIT.nc...")],
    ic: Annotated[
        str, typer.Option(help="loo, waic, dic, aic, aicc, bic, kfold or evidence.")
    ] = "loo",
) -> None:
    """Rank saved fits to the same data, best first, as CSV."""
    from sslbayes import inference, io

    distinct = len({path.stem for path in fits}) == len(fits)
    loaded = {path.stem if distinct else str(path): inference.load(path) for path in fits}
    io.write_csv(inference.compare(loaded, ic), sys.stdout)
    if not all(inference.check(each).ok for each in loaded.values()):
        raise typer.Exit(FAILED_CHECKS)


@app.command()
def check(fit: Annotated[Path, typer.Argument(metavar="FIT.nc")]) -> None:
    """Say whether a saved fit can be trusted, and what to do if not."""
    from sslbayes import inference

    result = inference.check(inference.load(fit))
    typer.echo(result)
    if not result.ok:
        raise typer.Exit(FAILED_CHECKS)


@app.command()
def sensitivity(fit: Annotated[Path, typer.Argument(metavar="FIT.nc")]) -> None:
    """Say how much each estimate of a saved fit rests on its priors, as CSV."""
    from sslbayes import inference, io

    io.write_csv(inference.sensitivity(idata := inference.load(fit)), sys.stdout)
    if not inference.check(idata).ok:
        raise typer.Exit(FAILED_CHECKS)


def _run(
    spec: str | dict[str, Any],
    out: Path | None,
    files: list[str],
    flags: dict[str, Any],
    workers: int | None,
    address: str | None,
    **tables: Any,
) -> None:
    os.environ["MPLBACKEND"] = "Agg"  # Figures go to the report, never to a window.
    from sslbayes._runner.run import run
    from sslbayes.inference import scheduler

    with scheduler(address), warnings.catch_warnings(action="ignore", category=FitWarning):
        results = run(
            spec,
            out,
            data=files,
            reading=flags,
            workers=workers,
            progress=True,
            **tables,
        )
    typer.echo(f"\n{results}\n\nReport: {results.report}")
    if not results.passed:
        raise typer.Exit(FAILED_CHECKS)


def main() -> None:
    """Run the command, and answer bad input with a message instead of a traceback."""
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    # Imports make many objects and little garbage. Looking for it costs a fifth of their time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if "cxx" not in (flags := os.environ.get("PYTENSOR_FLAGS", "")):
        # Nothing here needs a C compiler, and PyTensor 2 would warn that it has found none.
        os.environ["PYTENSOR_FLAGS"] = f"cxx=,{flags}"
    for stream in (sys.stdout, sys.stderr):
        # Windows gives a redirected stream its code page, which lacks α and many names.
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        app()
    except (DataError, OSError) as error:
        typer.echo(f"Error: {in_words(error) if isinstance(error, OSError) else error}", err=True)
        sys.exit(BAD_INPUT)
