"""Run the notebooks, and keep them with their outputs.

    python notebooks/execute.py [--few-draws] [NAME...]

With `--few-draws` they are only tried, as CI does, and the files stay as they are.
"""

import argparse
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent
FEW = 'SAMPLING |= {"draws": 40, "tune": 40, "chains": 2}'
# With so few draws LOO doubts most units, and each would be refitted.
FEW += "\nsb.inference.reloo = lambda model, fit: fit"


def execute(path: Path, few_draws: bool) -> None:
    notebook, began = nbformat.read(path, 4), time.perf_counter()
    for cell in notebook.cells:
        if few_draws and "parameters" in cell.metadata.get("tags", ()):
            cell.source += f"\n{FEW}"
    with tempfile.TemporaryDirectory() as scratch:
        place = {"metadata": {"path": scratch}}
        NotebookClient(
            notebook, resources=place, record_timing=False, coalesce_streams=True
        ).execute()
    print(f"{path.name}: {time.perf_counter() - began:.0f} s", flush=True)
    if few_draws:
        return
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec}
    nbformat.write(notebook, path)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--few-draws", action="store_true")
    given = parser.parse_args()
    paths = [FOLDER / f"{name}.ipynb" for name in given.names] or sorted(FOLDER.glob("*.ipynb"))
    # The kernel is this Python, and draws its figures into the notebook.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    os.environ.pop("MPLBACKEND", None)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with ProcessPoolExecutor(2) as pool:
        runs = {path.name: pool.submit(execute, path, given.few_draws) for path in paths}
    if failures := [f"{name}: {run.exception()}" for name, run in runs.items() if run.exception()]:
        sys.exit("\n".join(failures))


if __name__ == "__main__":
    main()
