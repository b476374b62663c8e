"""A DataFrame that a cell merely displays."""

import pandas as pd
import pytest

from latentpower.reporting import page


@pytest.mark.parametrize(("index", "is_shown"), [([50, 100, 150], True), ([2, 1, 0], True), ([0, 1, 2], False)])
def test_an_index_is_shown_unless_it_only_numbers_the_rows(index, is_shown, monkeypatch):
    shown = []
    monkeypatch.setattr(page, "_show", lambda html, text: shown.append(html))
    page.bare_table(pd.DataFrame({"power": [0.5, 0.8, 0.9]}, index=index))
    assert (f">{index[1]}<" in shown[0]) == is_shown
