"""Finding bundled files, and writing files safely."""

import hashlib
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from difflib import get_close_matches
from pathlib import Path

from sslbayes._core.errors import DataError


def bundled(folder: str) -> Path:
    """The `data` or `models` folder: beside the package in a checkout, inside it in a wheel."""
    package = Path(__file__).parents[1]
    inside = package / "_bundled" / folder
    return inside if inside.is_dir() else package.parent / folder


def safe_stems(names: Iterable[str]) -> dict[str, str]:
    """File names that are safe on any file system, and distinct even where case is ignored."""
    stems: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[\W_]+", "-", name.casefold()).strip("-")[:60] or "model"
        # Windows keeps a few names for devices, whatever their extension.
        if stem in stems.values() or re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", stem):
            stem += f"-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
        stems[name] = stem
    return stems


def in_words(error: OSError) -> str:
    """What the system refused, without its error number."""
    if not isinstance(error.filename, str | os.PathLike) or not error.strerror:
        return error.strerror or str(error)
    path = Path(error.filename)
    if not str(path).isprintable():
        # TOML took the \n of "data\nests.csv" for a new line.
        return f"There is no file {str(path)!r}. In a specification, write / in place of \\."
    if isinstance(error, FileNotFoundError):
        return f"There is no file {path}.{perhaps_meant(path)}"
    if os.path.isdir(path) and isinstance(error, IsADirectoryError | PermissionError):
        return f"Cannot open {path}, which is a folder."
    return f"Cannot open {path}: {error.strerror}."


def perhaps_meant(absent: Path) -> str:
    """A hint of the nearest file beside it. Windows hides the end of names like counts.csv.txt."""
    try:
        names = {x.name.casefold(): x.name for x in absent.parent.iterdir() if x.is_file()}
    except (OSError, ValueError):
        return ""
    near = get_close_matches(absent.name.casefold(), names, n=1, cutoff=0.7)
    return f" Did you mean the file {absent.parent / names[near[0]]}?" if near else ""


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block finishes."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = _partial(target)
    try:
        yield partial
        _flush(partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_files(contents: Mapping[Path, bytes | None]) -> None:
    """Replace these files, and delete those given None: all of them, or else none."""
    new, old = ({path: _partial(path) for path in contents} for _ in range(2))
    changed: list[Path] = []
    try:
        for path, content in contents.items():
            if content is not None:
                path.parent.mkdir(parents=True, exist_ok=True)
                new[path].write_bytes(content)
                _flush(new[path])
            if len(contents) > 1 and path.is_file():
                shutil.copy2(path, old[path])
        for path, content in contents.items():
            if content is None:
                path.unlink(missing_ok=True)
            else:
                new[path].replace(path)
            changed.append(path)
    except BaseException as error:
        for each in changed if len(changed) < len(contents) else ():
            if old[each].exists():
                old[each].replace(each)
            else:
                each.unlink(missing_ok=True)
        if not isinstance(error, OSError):
            raise
        text = f"Cannot write {path}: {error.strerror or error}."
        if isinstance(error, PermissionError) and path.is_file():
            text += " If it is open in another program, close it and try again."
        raise type(error)(error.errno, text) from None
    finally:
        for each in (*new.values(), *old.values()):
            with suppress(OSError):
                each.unlink()


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Hold a folder for one run. Fail now if it is held already, or cannot be written to."""
    from filelock import FileLock, Timeout

    write_files({(probe := _partial(folder / "probe")): b"."})
    probe.unlink(missing_ok=True)
    with ExitStack() as stack:
        try:
            # The system's own lock, which ends with the process however that ends.
            stack.enter_context(FileLock(folder / ".lock", timeout=0))
        except Timeout:
            raise DataError(
                f"Another run is writing to {folder}. Wait for it, or choose another `--out`."
            ) from None
        except NotImplementedError:
            pass  # Some network file systems have no locks.
        for partial in folder.rglob(f".{'[0-9a-f]' * 32}.partial"):
            with suppress(OSError):
                partial.unlink()  # A killed run left it half written.
        yield


def _partial(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}.partial")


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())
