"""The page's layout, from blocks made up for it."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from sslbayes.report import ASSUMPTIONS, Block, Section, render
from sslbayes.report._tables import tables

MEASURE = """<script>onload = () => console.log("MEASURED", JSON.stringify([
  [...document.querySelectorAll(".table")].filter(x => x.scrollWidth > x.clientWidth).length,
  [...document.querySelectorAll("tbody tr")].filter(x => x.offsetHeight).length,
  document.querySelector(".pictures").offsetTop < document.querySelector(".finding").offsetTop,
]))</script>"""


def page_of(finding, *blocks):
    return render("Title", Section(finding, blocks), {}, {}, [], {})


def picture():
    return Block("Picture", [Figure(figsize=(1, 1))], main=True)


def test_the_order_of_a_page_and_its_contents():
    finding = ["Caution: One.", "It fell.", "Caution, for “a”: Two."]
    blocks = Block("Detail", ["x"]), Block("Empty", []), Block(ASSUMPTIONS, ["y"]), picture()
    page = page_of(finding, *blocks)
    order = ["It fell", "<h2>Cautions", "<p>One.", "<p>For “a”: Two.", "<img", "<h2>Contents"]
    order += ["<h2>Assumptions", "<h2>Detail", "<h2>Data and method"]
    assert sorted(order, key=page.index) == order and "Empty" not in page
    links = re.findall(r'<a href="#([^"]+)">([^<]+)', page)
    assert len(links) == 3 and links == re.findall(r'id="([^"]+)">\n<h2>([^<]+)', page)
    assert "Cautions" not in page_of(["It fell."])


def test_a_name_in_backticks_is_set_as_code_and_still_escaped():
    assert "<p>Raise <code>&lt;draws&gt;</code>.</p>" in page_of(["Raise `<draws>`."])
    assert "<p>A--b (<code>--max-age</code> 9)</p>" in page_of(["A--b (--max-age 9)"])
    table = Block("Table", [pd.DataFrame({"advice": ["`<b>`"]})])
    assert "<td><code>&lt;b&gt;</code></td>" in page_of([], table)


def test_the_opening_of_a_long_report_says_whose_each_caution_is():
    part = Block("Trends", ["It fell.", "Caution: One."], opens_part=True)
    opening, rest = page_of(part.items, part, picture()).split("<nav>")
    assert "<p>Trends. One." in opening and "<p>One." in rest
    assert "<img" in opening and "<img" in rest


@pytest.mark.parametrize("seed", range(10))
def test_a_split_table_keeps_every_cell_with_its_labels(seed):
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([["a", "b"], ["x", "y", "z"]], names=["model", "site"])
    frame = pd.DataFrame(rng.integers(100, 999, (6, rng.integers(1, 90))), index).add_prefix("c")
    pieces = [
        pd.DataFrame(each.rows, columns=each.header).set_index(["model", "site"])
        for each in tables(frame.assign(nothing=np.nan).reset_index())
    ]
    assert pd.concat(pieces, axis=1).astype(frame.dtypes).equals(frame)


@pytest.mark.parametrize("printed", [False, True])
def test_in_a_browser_tables_fit_and_fold_except_in_print(tmp_path, printed):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    wide = pd.DataFrame(np.full((40, 30), 1234567.0)).add_prefix("scenario ")
    wide.insert(0, "site", [f"{'W' * 80}{k}" for k in range(40)])
    page = page_of(["It fell."], picture(), Block("Wide", [wide]))
    if printed:  # The rules for print, at the width of A4 within its margins.
        page = page.replace("@media screen", "@media not all").replace("@media print", "@media all")
        page = page.replace("max-width: none", "max-width: 182mm")
    (path := tmp_path / "page.html").write_text(page + MEASURE, encoding="utf-8")
    options = ["--headless", "--no-sandbox", "--host-resolver-rules=MAP * ~NOTFOUND", "--dump-dom"]
    options += ["--disable-background-networking", "--no-proxy-server", "--enable-logging=stderr"]
    options += [f"--user-data-dir={tmp_path}", "--window-size=1024,800", path.as_uri()]
    done = subprocess.run([browser, *options], capture_output=True, text=True, timeout=200)
    rows = page.count("<table>") * (40 if printed else 8)
    assert f"MEASURED [0,{rows},{str(not printed).lower()}]" in done.stderr
