"""Specifications and file names, as people type and save them."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sslbayes as sb
from sslbayes._runner.toml_file import read_table


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("toml") / "spec.toml"


@given(
    st.text(st.characters(categories=["L", "N", "P", "Zs"])),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_the_encoding_and_the_line_ends_change_nothing(path, title, encoding, end):
    lines = [f"title = {json.dumps(title, ensure_ascii=False)}", "[a]", "b = 1", ""]
    path.write_bytes(("\ufeff" * (encoding == "utf-16-be") + end.join(lines)).encode(encoding))
    assert read_table(path) == {"title": title, "a": {"b": 1}}


@given(st.binary() | st.text("a1=[]\"'\\.#“ \r\n\0\u2028\ufeff").map(str.encode))
def test_any_file_is_read_or_refused_by_name(path, content):
    path.write_bytes(content)
    try:
        assert isinstance(read_table(path), dict)
    except sb.DataError as error:
        assert str(error).startswith(f"{path} is not a TOML file")


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        (r'files = ["C:\Users\me\counts.csv"]', "write / in place of \\"),
        ("analysis = “trends”", "straight quotation marks"),
        ("analysis = trends", "needs quotation marks"),
        ("optional = TRUE", "small letters"),
    ],
)
def test_a_faulty_line_is_shown_with_its_cure(path, line, advice):
    path.write_text(f"format = 1\n{line}\nother = 2\n", encoding="utf-8")
    with pytest.raises(sb.DataError, match="line 2") as refusal:
        read_table(path)
    _, shown, said = str(refusal.value).splitlines()
    assert shown.strip() == line and advice in said


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("status counts.csv", "no file counts.csv. Did you mean the file counts.csv.txt?"),
        ("run seals.toml", "Did you mean the file seals.toml.txt?"),
        ("run seals.toml.txt", "In a specification, write / in place of \\."),
        ("status data", "Cannot open data, which is a folder."),
    ],
)
def test_a_file_that_cannot_be_opened(command, tmp_path, monkeypatch, arguments, expected):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    (tmp_path / "counts.csv.txt").write_text("year,count\n2001,5\n")
    spec = 'analysis = "trends"\ndata.counts.files = ["data\\nests.csv"]\nmodels.a = {}\n'
    (tmp_path / "seals.toml.txt").write_text(spec)
    status, said = command(*arguments.split())
    assert status == 2 and expected in said and "Errno" not in said
