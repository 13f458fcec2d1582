import numpy as np

import fuzzyjax as fj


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
