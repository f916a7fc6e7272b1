"""The forms in which a prior is written. Reading them needs no PyMC."""

import ast
from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec
from numbers import Real
from pathlib import Path
from typing import Any

from sslbayes._core.errors import DataError, unknown

FIXED = "Fixed"
_FORMS = 'Write a prior as "HalfNormal(sigma=1)", {"dist": "HalfNormal", "sigma": 1} or a number.'


def prior_fields(prior: Any) -> dict[str, Any]:
    """The arguments of `Prior`, from a table of them, a printed prior or a number."""
    if isinstance(prior, str):
        return prior_fields(_read(prior))
    if isinstance(prior, Mapping) and "dist" in prior:
        return {str(name): value for name, value in prior.items()}
    if isinstance(prior, Real) and not isinstance(prior, bool):
        return {"dist": FIXED, "value": prior}
    raise DataError(f"Cannot read the prior {prior!r}. {_FORMS}")


def require_distribution(fields: Mapping[str, Any]) -> None:
    """Refuse a distribution that PyMC lacks, or a parameter that a continuous one lacks."""
    dist, known = fields["dist"], _distributions()
    if not known or dist == FIXED:
        return
    if not isinstance(dist, str) or dist not in known:
        raise unknown("distribution", dist, [*known, FIXED])
    for name in fields:
        if (accepted := known[dist]) and name not in ("dist", *accepted):
            raise unknown(f"{dist} parameter", name, accepted)


@cache
def _distributions() -> dict[str, list[str]]:
    """With each continuous one's parameters, from PyMC's source: importing it takes seconds."""
    try:
        folder = Path(getattr(find_spec("pymc"), "origin", "")).with_name("distributions")
        listed, continuous = (
            ast.parse((folder / name).read_bytes()).body
            for name in ("__init__.py", "continuous.py")
        )
    except (OSError, TypeError, ValueError):  # A frozen application has no source.
        return {}
    known: dict[str, list[str]] = {
        each.name: [] for node in listed if isinstance(node, ast.ImportFrom) for each in node.names
    }
    for node in continuous:
        if isinstance(node, ast.ClassDef) and node.name in known:
            for each in node.body:
                if isinstance(each, ast.FunctionDef) and each.name == "dist":
                    known[node.name] = [x.arg for x in (*each.args.args[1:], *each.args.kwonlyargs)]
    return known


def _read(text: str) -> dict[str, Any] | float:
    try:
        node = ast.parse(text.strip(), mode="eval").body
        if not isinstance(node, ast.Call):
            return float(text)
        if isinstance(node.func, ast.Name) and not node.args:
            named = {str(each.arg): _literal(each.value) for each in node.keywords}
            if len(named) == len(node.keywords):
                return named | {"dist": node.func.id}
    except (SyntaxError, ValueError, TypeError):
        pass
    raise DataError(f"Cannot read the prior {text!r}. {_FORMS} Name each parameter, once.")


def _literal(node: ast.expr) -> Any:
    if isinstance(node, ast.List | ast.Tuple):
        return [_literal(each) for each in node.elts]
    text = ast.unparse(node)
    return float(text) if text in ("inf", "-inf") else ast.literal_eval(node)
