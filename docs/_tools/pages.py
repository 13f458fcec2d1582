"""Run the code of the manual's pages, and bring their outputs and pictures up to date.

    python docs/_tools/pages.py docs/tutorials/two-regimes.md

The `python` blocks of a page run in order, as one script. An `output` block holds what the code
since the last such block has printed. The tests run every page, and compare those outputs.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
import textwrap
from collections.abc import Iterator
from pathlib import Path

BLOCK = re.compile(r"^( *)```(python|output)\b[^\n]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
IMAGES = Path(__file__).resolve().parents[1] / "images"


def outputs(page: Path) -> Iterator[tuple[re.Match[str], str]]:
    """Run `page` in the current folder, and yield each output block with what it should hold."""
    text, names, printed = page.read_text("utf-8"), {"__name__": "__main__"}, io.StringIO()
    for block in BLOCK.finditer(text):
        if block[2] == "output":
            yield block, printed.getvalue()
            printed = io.StringIO()
            continue
        above = "\n" * text.count("\n", 0, block.start(3))  # so that errors name the page's line
        with contextlib.redirect_stdout(printed):
            exec(compile(above + textwrap.dedent(block[3]), page, "exec"), names)


def refresh(page: Path) -> None:
    """Rewrite the outputs of `page`, and copy the pictures that it both draws and shows."""
    text = page.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block, printed in reversed(list(outputs(page))):
            printed = re.sub(r" +$", "", printed, flags=re.MULTILINE)
            text = text[: block.start(3)] + printed + text[block.end(3) :]
        for picture in Path().glob("*.png"):
            if f"images/{picture.name})" in text:
                shutil.copy(picture, IMAGES)
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        refresh(Path(name).resolve())
