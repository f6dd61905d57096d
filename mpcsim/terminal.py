"""What the two commands share: plain output, one-line errors and exit statuses."""

import atexit
import gc
import os
import re
import signal
import sys
import warnings
from typing import Any, NoReturn

import typer
import typer.core

import mpcsim
from mpcsim.errors import with_flags
from mpcsim.lazy import GC_THRESHOLD

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def plain(text: object) -> str:
    """Return text without the characters that could move the cursor, change a colour or reorder a line."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def show(*lines: str) -> None:
    """Print results."""
    for line in lines:
        print(plain(line))


def say(line: str) -> None:
    """Print a remark, on standard error."""
    print(plain(line), file=sys.stderr)


def _version(asked: bool) -> None:
    if asked:
        show(mpcsim.__version__)
        raise typer.Exit


class _WithoutTypes:
    """Hides the names of Python types, such as `<bool>` and `<str>`, that Typer would show in the help."""

    def get_params(self, context: object) -> list[Any]:
        parameters: list[Any] = super().get_params(context)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = " "
            elif parameter.param_type_name == "argument":
                parameter.display_type_rich = lambda ctx: None
        return parameters


class _Command(_WithoutTypes, typer.core.TyperCommand):
    pass


class _Group(_WithoutTypes, typer.core.TyperGroup):
    pass


def new_app(description: str) -> typer.Typer:
    app = typer.Typer(
        cls=_Group, help=description, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
    )

    @app.callback()
    def options(_: bool = typer.Option(False, "--version", callback=_version, help="Print the version.")) -> None:
        pass

    return app


class _Interrupted(KeyboardInterrupt):
    pass


def run(app: typer.Typer, name: str) -> NoReturn:
    """Run a command. The first Ctrl-C or SIGTERM unwinds it; later ones do not cut the cleaning short."""
    interrupts: list[KeyboardInterrupt] = []

    def interrupt(number: int, frame: object) -> None:
        interrupts.append(_Interrupted())
        if len(interrupts) in (1, 4):
            raise interrupts[0]

    warnings.showwarning = lambda message, *where, **more: say(f"{name}: {message}")
    for command in app.registered_commands:
        command.cls = _Command
    gc.set_threshold(GC_THRESHOLD)
    atexit.register(gc.freeze)  # or the interpreter spends a fifth of a second on its way out
    for number in filter(None, (getattr(signal, each, None) for each in ("SIGINT", "SIGTERM", "SIGBREAK"))):
        signal.signal(number, interrupt)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name=name)
    except BaseException as error:
        if interrupts:  # a library may have turned it into something else
            _fail(name, "interrupted", interrupts[0], 130)
        _fail_if_expected(name, error)
        raise
    sys.exit(0)


def _fail_if_expected(name: str, error: BaseException) -> None:
    """Exit with a message of one line, unless the error is a bug and deserves its traceback."""
    if isinstance(error, mpcsim.Error):
        _fail(name, with_flags(error), error, error.status)
    if isinstance(error, OSError):
        where = f"{os.fsdecode(error.filename)}: " if isinstance(error.filename, str | bytes) else ""
        _fail(name, f"{where}{error.strerror or error}", error, 2)
    if isinstance(error, MemoryError):
        _fail(name, "out of memory; a folder of shards spreads the input over a cluster", error, 2)


def _fail(name: str, message: str, error: BaseException, status: int) -> NoReturn:
    lines = message.splitlines() if isinstance(error, mpcsim.StepError) else [message]
    for line in (f"{name}: {lines[0]}", *lines[1:], *getattr(error, "__notes__", ())):
        say(line)
    sys.exit(status)
