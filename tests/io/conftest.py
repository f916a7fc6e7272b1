import io
import re
import shlex
import sys

import pandas as pd
import pytest

from sslbayes import cli


@pytest.fixture
def write(tmp_path):
    """Save text or bytes as a file, and give its path."""

    def save(content, name="survey.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """An empty mirror and cache, so that no test reaches the network."""
    folder = tmp_path / "mirror"
    folder.mkdir()
    monkeypatch.setenv("SSLBAYES_MIRROR", str(folder))
    monkeypatch.setenv("SSLBAYES_CACHE", str(tmp_path / "cache"))
    return folder


@pytest.fixture
def read(monkeypatch, capsys):
    """Run `sslbayes read`, and give its table (None if refused) and its notes or error."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["sslbayes", "read", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        table, said = capsys.readouterr()
        assert stop.value.code in (0, 2), said
        return None if stop.value.code else pd.read_csv(io.StringIO(table)), said

    return call


@pytest.fixture
def advised(read):
    """Be refused, and run again with the bracketed flags of the message that start with `way`."""

    def call(*arguments, way):
        table, said = read(*arguments)
        assert table is None, said
        # Windows has double quotation marks, and other systems single ones.
        offered = re.findall(r"""\((--(?:'[^']*'|"[^"]*"|[^()'"])*)\)""", said)
        chosen = [each for each in map(shlex.split, offered) if " ".join(each).startswith(way)]
        assert chosen, said
        table, said = read(*arguments, *chosen[0])
        assert table is not None, said
        return table

    return call
