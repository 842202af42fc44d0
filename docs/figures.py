"""Redraws the manual's pictures by running the pages that save them: ``python docs/figures.py``."""

import contextlib
import doctest
import re
import shutil
import tempfile
from pathlib import Path

import matplotlib
from phasestep._cli.main import main

DOCS = Path(__file__).resolve().parent


def redraw(page: Path) -> None:
    text = page.read_text("utf-8")
    pictures = [name for name in re.findall(r"!\[.*?\]\((.+?)\)", text) if f'"{name}"' in text]
    if not pictures:
        return
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        names: dict[str, object] = {}
        for language, code in re.findall(r"^```(python|pycon)\n(.*?)^```", text, re.M | re.S):
            exec(code if language == "python" else doctest.script_from_examples(code), names)
        for name in pictures:
            shutil.copy(name, DOCS)


def redraw_demo(name: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        main(["demo", "-o", folder])
        shutil.copy(Path(folder, name), DOCS)


if __name__ == "__main__":
    matplotlib.use("Agg")
    for path in sorted(DOCS.glob("*.md")):
        redraw(path)
    redraw_demo("plate.png")
