import io
import sys

import pytest

from fuzzyjax.runtime import progress


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("kind", [io.StringIO, Notebook, Terminal])
def test_the_outermost_bar_shows_to_a_viewer_after_a_wait(kind, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := kind())
    with progress.progress() as show, progress.progress() as show_inner:
        show("too soon", 1, 8)
        monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
        show_inner("steps", 1, 2)
        show("resamples", 3, 8)
    shown = screen.getvalue()
    assert ("resamples |" in shown and "3/8" in shown) == (kind is not io.StringIO) == bool(shown)
    assert "soon" not in shown
    assert "steps" not in shown
