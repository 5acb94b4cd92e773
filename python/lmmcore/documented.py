"""Let `help()` on a class show the arguments that it inherits."""

import inspect
import re

_HEADING = "\n\nArgs:\n"


class Documented:
    def __init_subclass__(cls) -> None:
        if not is_ours(cls) or not cls.__doc__:
            return
        entries: dict[str, str] = {}
        for base in cls.__mro__:
            listed = inspect.cleandoc(base.__doc__ or "").partition(_HEADING)[2]
            for entry in re.findall(r"^    \w.*(?:\n        .*)*", listed, re.M):
                entries.setdefault(entry.partition(":")[0], entry)
        if entries:
            summary = inspect.cleandoc(cls.__doc__).partition(_HEADING)[0]
            cls.__doc__ = summary + _HEADING + "\n".join(entries.values())


def is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == "lmmcore"
