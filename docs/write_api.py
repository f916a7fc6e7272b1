"""Write api.md from the public names, their signatures and the first lines of their docstrings."""

import inspect
from pathlib import Path
from typing import Any

import sslbayes

PAGE = Path(__file__).with_name("api.md")
HEAD = """# API

Every public name, as `make api` finds it in the code. `help(name)` gives its arguments in full, and
each analysis's page explains them. These keep working in every later release.
"""


def shown(default: Any) -> str:
    return "STELLER_SEA_LION" if type(default).__name__ == "LifeHistory" else repr(default)


def signature(function: Any) -> str:
    parts, starred = [], False
    for each in inspect.signature(function).parameters.values():
        if each.kind == each.KEYWORD_ONLY and not starred:
            parts.append("*")
        starred |= each.kind in (each.KEYWORD_ONLY, each.VAR_POSITIONAL)
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        default = "" if each.default is each.empty else f"={shown(each.default)}"
        parts.append(stars + each.name + default)
    return f"({', '.join(parts)})"


def entry(name: str, thing: Any) -> str:
    ours = callable(thing) and thing.__module__.startswith("sslbayes")
    summary = " ".join((thing.__doc__ or "").split("\n\n")[0].split()) if ours else ""
    call = signature(thing) if inspect.isfunction(thing) else ""
    return f"- `{name}{call}`" + f"  \n  {summary}" * bool(summary)


def page() -> str:
    things = {name: getattr(sslbayes, name) for name in sorted(sslbayes.__all__, key=str.lower)}
    packages = {name: each for name, each in things.items() if inspect.ismodule(each)}
    lines = [HEAD, "## sslbayes\n"]
    lines += [entry(name, each) for name, each in things.items() if name not in packages]
    for name, package in packages.items():
        lines.append(f"\n## {name}\n")
        lines += [entry(x, getattr(package, x)) for x in sorted(package.__all__, key=str.lower)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
