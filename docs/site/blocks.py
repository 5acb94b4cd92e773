"""Run the manual's code. As a script, it redraws docs/figures from the tutorial."""

import contextlib
import io
import re
import shlex
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lmmcore.cli.main import main

DOCS = Path(__file__).resolve().parents[1]
_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)


def blocks(page: Path) -> list[tuple[str, str, str]]:
    """Each one's language, its code, and the output that the page shows under it."""
    return _BLOCK.findall(page.read_text(encoding="utf-8"))


def run(page: Path, names: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Its Python and its `lmmcore` commands, in order and in this folder: (shown, printed)."""
    for language, code, shown in blocks(page):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if language == "python":
                exec(compile(code, page.name, "exec"), names)
            for command in re.findall(r"^lmmcore (.*)", code, re.M) if language == "sh" else ():
                if main(shlex.split(command, comments=True)):
                    raise RuntimeError(f"{page.name}: `lmmcore {command}` failed.")
        yield shown, printed.getvalue()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for shown, printed in run(DOCS / "tutorial.md", {}):
            print(printed if shown else "", end="")
        for figure in Path().glob("*.png"):
            shutil.copy(figure, DOCS / "figures")
