"""A job's text as TOML. Nothing here imports torch, so that a slip is named at once."""

import re
import tomllib
from pathlib import Path
from typing import Any

from lmmcore.errors import InputError

_QUICK_BYTES = 200_000
_HINTS = (  # what a line that TOML refuses may hold, and what to do about it
    (r"[“”‘’„]", 'Use straight quotation marks, ", in place of curly ones.'),
    (r"\\", "Write a file name with / in place of \\."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point, and _ between thousands."),
    (r"=\s*\d+[/.]\d+[/.]\d+", "Write a date as 2025-06-12."),
    (r"=\s*(True|False|TRUE|FALSE|yes|no)\b", "Write true or false."),
    (r"""=\s*[^"'\[{\s]\S*[A-Za-z%]""", 'Put text, periods and rates with a unit in quotes: "4%".'),
)


def check_syntax(path: Path) -> None:
    """Of a small file in plain UTF-8. Any other is left to the full reader."""
    try:
        if not path.is_file() or path.stat().st_size > _QUICK_BYTES:
            return
        text = path.read_text("utf-8")
    except (OSError, ValueError):
        return
    if not re.search("[\0\x1a\ufeff]", text):
        parse(text, path)


def parse(text: str, path: Path) -> dict[str, Any]:
    lines = text.split("\n")
    try:
        return tomllib.loads(_plain_spaces(text))
    except tomllib.TOMLDecodeError as error:
        found = re.search(r" \(at line (\d+), column \d+\)", str(error))
        number = int(found[1]) if found else len(lines)
        line, cause = lines[number - 1], str(error).partition(" (at ")[0]
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
        message = f"{path}, line {number}: {line.strip()[:80]!r} is not TOML ({cause}). {hint}"
        raise InputError(message.strip()) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} nests too deeply or holds too long a number. Fix it.") from None


def _plain_spaces(text: str) -> str:
    """Text pasted from a web page has no-break spaces, which TOML refuses outside quotes."""
    pieces = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|[\u00a0\u202f]""")
    return pieces.sub(lambda match: match[1] or " ", text)
