"""One self-contained page, from blocks that know nothing of HTML."""

import base64
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from sslbayes.inference import Caution, Check, Fit, fit_info
from sslbayes.io import SIMULATED
from sslbayes.report._tables import style_of, tables

# The title of the block that comes first, wherever an analysis lists it.
ASSUMPTIONS = "Assumptions"
_CAUTION = re.compile(r"Caution(?:: |, f(?=or ))")


@dataclass(frozen=True)
class Block:
    """A part of a report.

    Attributes
    ----------
    title
        Its heading.
    items
        Paragraphs, tables and figures, in order.
    files
        Tables to write as CSV, by file name without the ending.
    opens_part
        Whether it heads a part of a long report, with that part's finding as its items.
    main
        Whether it stands beside the finding: the main picture, and a caption.
    """

    title: str
    items: Sequence[str | pd.DataFrame | Figure]
    files: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    opens_part: bool = False
    main: bool = False


@dataclass(frozen=True)
class Section:
    """What an analysis puts in a report.

    Attributes
    ----------
    finding
        Paragraphs of plain words, which open it. Those that start "Caution:" are set apart.
    blocks
        What backs them up.
    unlisted
        Parameters with too many values for the table of them.
    cautions
        Those that bear on the finding, if it rests on only a part of some fits. By default, all.
    """

    finding: Sequence[str]
    blocks: Sequence[Block]
    unlisted: Sequence[str] = ()
    cautions: Sequence[Caution] | None = None


@dataclass
class _Part:
    """What the template needs of the opening, or of one part."""

    title: str
    finding: list[str]
    cautions: list[str]
    pictures: list[dict[str, Any]] = field(default_factory=list)
    blocks: list[dict[str, Any]] = field(default_factory=list)

    @classmethod
    def of(cls, title: str, paragraphs: Sequence[str]) -> "_Part":
        cautions = [
            "F" * text.startswith("Caution, ") + text[found.end() :]
            for text in paragraphs
            if (found := _CAUTION.match(text))
        ]
        return cls(title, [text for text in paragraphs if not _CAUTION.match(text)], cautions)


def render(
    title: str,
    section: Section,
    checks: Mapping[str, Check],
    data: Mapping[str, xr.Dataset],
    notes: Sequence[str],
    fits: Mapping[str, Fit],
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sslbayes.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"style": style_of, "code": _with_code}
    credits = {kind.replace("_", " "): each.attrs["credit"] for kind, each in data.items()}
    return environment.get_template("page.html").render(
        title=title,
        simulated=[kind for kind, credit in credits.items() if credit == SIMULATED],
        failed={name: each for name, each in checks.items() if not each.ok},
        parts=_parts(section),
        credits=credits,
        notes=notes,
        methods=_methods(fits),
        versions=fit_info(next(iter(fits.values()))).versions if fits else {},
    )


def _with_code(escaped: str) -> str:
    """Messages put a setting's name in backticks, as in a terminal. A flag needs none."""
    marked = r"`([^`\n]+)`|(?<![\w-])(--[a-z]+(?:-[a-z]+)*)"
    return re.sub(marked, r"<code>\1\2</code>", str(escaped))


def _methods(fits: Mapping[str, Fit]) -> dict[str, list[str]]:
    """The fits that were made in each way."""
    methods: dict[str, list[str]] = {}
    for name, info in zip(fits, map(fit_info, fits.values()), strict=True):
        settings = "".join(f", {key} {value}" for key, value in info.settings.items())
        methods.setdefault(f"{info.method} with seed {info.seed}{settings}", []).append(name)
    return methods


def _parts(section: Section) -> list[_Part]:
    """The whole report's opening, and then the parts of a long one."""
    parts = [_Part.of("", section.finding)]
    for index, block in enumerate(section.blocks):
        if block.opens_part:
            parts.append(_Part.of(block.title, [x for x in block.items if isinstance(x, str)]))
        elif items := [each for item in block.items for each in _items(item)]:
            shown = parts[-1].pictures if block.main else parts[-1].blocks
            shown.append({"title": block.title, "anchor": f"block-{index}", "content": items})
    for part in parts:
        part.blocks.sort(key=lambda block: block["title"] != ASSUMPTIONS)
    opening, *rest = parts
    opening.pictures += [picture for part in rest for picture in part.pictures]
    # Away from its part's finding, a caution must say what it is about.
    whose = {text: f"{part.title}. " for part in rest for text in part.cautions}
    opening.cautions = [whose.get(text, "") + text for text in opening.cautions]
    return parts


def _items(item: str | pd.DataFrame | Figure) -> list[dict[str, Any]]:
    if isinstance(item, Figure):
        image = io.BytesIO()
        item.savefig(image, format="png", dpi=100)
        plt.close(item)
        return [{"image": base64.b64encode(image.getvalue()).decode()}]
    if isinstance(item, pd.DataFrame):
        return [{"table": each} for each in tables(item)]
    return [{"text": item}]
