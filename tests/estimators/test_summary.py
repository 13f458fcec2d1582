import io
import sys

import numpy as np

import fuzzyjax as fj
from fuzzyjax.estimators import progress


def test_a_users_text_stays_text():
    names = ["<script>", "\x1b[31mred\n", "価格"]
    table = fj.ResultTable({"term": names, "value": [1 / 3, np.nan, np.int64(7)]})
    summary = fj.Summary("<b>", {"<i>": True}, {"estimates": table}, ["<u>"])
    assert str(table).splitlines() == [
        "term              value",
        "<script>       0.333333",
        "\\x1b[31mred\\n         -",
        "価格                  7",
    ]
    html = summary._repr_html_()
    assert not any(tag in html for tag in ("<script>", "<b>", "<i>", "<u>"))
    assert "&lt;script&gt;" in html
    assert summary.to_pandas()["term"].tolist() == names


def test_progress_shows_on_a_terminal_alone(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    for is_terminal in (False, True):
        screen = io.StringIO()
        screen.isatty = lambda answer=is_terminal: answer
        monkeypatch.setattr(sys, "stderr", screen)
        with progress.progress() as show:
            show("step 3")
        assert screen.getvalue() == "\r\x1b[Kstep 3\r\x1b[K" * is_terminal
