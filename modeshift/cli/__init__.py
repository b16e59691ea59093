"""The command line. Results go to standard output; progress and warnings to standard error."""

import gc
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from pkgutil import resolve_name

from modeshift.cli.arguments import build_parser
from modeshift.hiding import what_hides
from modeshift.wording import printable

# By a command's module, what it needs besides `ensemble`. The others need `drift`.
_PACKAGES = {"serve": ("drift", "service"), "backup": ("drift", "service"), "examples": ()}


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit code: 0, 1 for a failure, 2 for a wrong option or configuration."""
    if hidden := what_hides("ensemble"):
        return _fail(hidden)
    from ensemble.errors import ConfigError, ModeshiftError

    options = build_parser().parse_args(arguments)
    if options.command is None:
        options.print_help()
        return 0
    if hidden := what_hides(*_PACKAGES.get(options.command.partition(":")[0], ("drift",))):
        return _fail(hidden)
    try:
        _load(options.command)(options)
        sys.stdout.flush()
    except ModeshiftError as error:
        return _fail(str(error), 2 if isinstance(error, ConfigError) else 1)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        place = f"cannot use {error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}")
    return 0


def _fail(message: str, code: int = 1) -> int:
    print(f"modeshift: {printable(message)}", file=sys.stderr)
    return code


def _load(command: str) -> Callable[[Namespace], None]:
    """Each command's module is loaded only to run it, so `--help` is quick."""
    gc.disable()  # Imports make no garbage, and searching for it takes a tenth of their time.
    try:
        run: Callable[[Namespace], None] = resolve_name(f"modeshift.cli.{command}")
        return run
    finally:
        gc.enable()
