"""Installs the wheel in dist/ that suits this Python, and runs the tests. Use a new environment.

The arguments name libraries that have no wheel for this Python. Their tests are skipped.
"""

import re
import subprocess
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def requirements(extra: str) -> Iterator[str]:
    for requirement in PROJECT["optional-dependencies"][extra]:
        if own := re.fullmatch(r"phasestep\[(.*)\]", requirement):
            for each in own[1].split(","):
                yield from requirements(each)
        elif re.split(r"[^\w-]", requirement)[0] not in sys.argv[1:]:
            yield requirement


def run(*arguments: str) -> None:
    subprocess.run([sys.executable, "-m", *arguments], cwd=ROOT, check=True)


install = "pip", "install", "--quiet", "--only-binary", ":all:"
run(*install, *PROJECT["dependencies"], *requirements("test"))
# Without the index, so that no other package of this name can stand in for ours.
run(*install, "--no-index", "--find-links", "dist", "phasestep")
run("pytest", "-q", "-n", "auto")
