"""Reading a TOML file as people save it, and saying how to mend one that cannot be read."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from sslbayes._core.errors import DataError

# What a faulty line may hold, and the advice. The first to match is given.
_ADVICE = {
    r"[=\[,]\s*[“”„‘’]": 'Use straight quotation marks, as in "text".',
    r'"[^"]*\\': "In a path, write / in place of \\.",
    r"^[^#\"']*=\s*(True|False|TRUE|FALSE)\b": "Write true or false, in small letters.",
    r"^[^#\"']*=[\s\[]*(?!true|false|inf|nan)[^\W\d]": 'Text needs quotation marks, as in "text".',
}
_SHOWN = 120


def read_table(path: Path) -> dict[str, Any]:
    """The keys of a small TOML file."""
    # Windows PowerShell writes UTF-16.
    wide = path.read_bytes().startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = path.read_text(encoding="utf-16" if wide else "utf-8-sig")
        return _parsed(text)
    except UnicodeError:
        raise DataError(f"{path} is not a TOML file in UTF-8. Save it in that encoding.") from None
    except tomllib.TOMLDecodeError as error:
        raise DataError(f"{path} is not a TOML file: {error}.{_advice(text, error)}") from None


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text pasted from a web page or a word processor has spaces that only look like TOML's.
        return tomllib.loads(re.sub(r"[^\S\t\r\n]", " ", re.sub("[\u200b\ufeff]", "", text)))


def _advice(text: str, error: tomllib.TOMLDecodeError) -> str:
    """The faulty line, and what is most likely wrong with it."""
    if not (place := re.search(r"\(at line (\d+), column \d+\)$", str(error))):
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()
    advice = [said for pattern, said in _ADVICE.items() if re.search(pattern, line)]
    shown = "".join(each if each.isprintable() else " " for each in line[:_SHOWN])
    return "\n".join(["", f"  {shown}", *advice[:1]])
