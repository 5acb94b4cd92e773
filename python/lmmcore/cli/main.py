"""The `lmmcore` command: finds the sub-commands, and turns errors into messages."""

import argparse
import importlib
import io
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence

from lmmcore.cli import commands
from lmmcore.errors import InputError
from lmmcore.version import release

FAILED = 1
BAD_INPUT = 2
_INTERRUPTED = 130  # what a shell reports for Ctrl-C


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one sub-command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        # A legacy code page must not lose a finished run over one sign in a trade's name.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        parsed = _parser().parse_args(arguments)
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status: int = parsed.run(parsed)
        sys.stdout.flush()
        return status
    except (InputError, ModuleNotFoundError) as error:
        return _fail(str(error), BAD_INPUT)
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Python would complain again on its last flush.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except KeyboardInterrupt:
        return _fail("interrupted.", _INTERRUPTED)
    except Exception as error:
        if os.environ.get("LMMCORE_TRACEBACK"):
            raise
        advice = "This is a fault in lmmcore; set LMMCORE_TRACEBACK=1 to see where."
        return _fail(f"{type(error).__name__}: {error}\n{advice}", FAILED)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lmmcore", description="Price callable rate trades in the LIBOR market model."
    )
    parser.add_argument("--version", action="version", version=f"lmmcore {release()}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(subparsers)
    for command in subparsers.choices.values():
        command.allow_abbrev = False  # an abbreviation would stop working when a flag is added
    return parser


def _fail(message: str, status: int = BAD_INPUT) -> int:
    print(f"lmmcore: {message}", file=sys.stderr)
    return status


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"lmmcore: warning: {message}", file=sys.stderr)
