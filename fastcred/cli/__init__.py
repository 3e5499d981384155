"""The `fastcred` command. Its modules import the library inside each command, to keep `--help` quick."""

import atexit
import errno
import gc
import io
import os
import signal
import sys
import warnings
from typing import Any

import click

from fastcred import __version__
from fastcred.cli.backtest import backtest
from fastcred.cli.benchmark import benchmark, compile_kernels
from fastcred.cli.demo import demo
from fastcred.cli.job import Job
from fastcred.cli.price import explain, fit, price
from fastcred.cli.simulate import simulate
from fastcred.cli.solve import solve
from fastcred.support.errors import DataError, FastcredWarning


class _PlainSpoken(click.Group):
    """Tells of bad input and of warnings in a line each, with no traceback."""

    def main(self, *arguments: Any, **keywords: Any) -> Any:
        # Redirected output on Windows has a narrow code page. An escape, unlike "?", keeps different ids apart.
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        return super().main(*arguments, **keywords)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.obj = Job.of(args)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            result = self._invoke_plainly(ctx)
        except BaseException as failure:
            if status := getattr(failure, "exit_code", 1):  # as --help has not
                ctx.obj.finish(
                    status, str(failure) if not isinstance(failure, click.exceptions.Exit) else "Interrupted"
                )
            raise
        ctx.obj.finish(0, None)
        return result

    def _invoke_plainly(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("always", FastcredWarning)
            warnings.showwarning = ctx.obj.tell
            try:
                return super().invoke(ctx)
            except DataError as error:
                raise click.ClickException(str(error)) from None
            except MemoryError:
                raise click.ClickException("Out of memory. Read the data in pieces, with --workers.") from None
            except OSError as error:
                if error.errno == errno.EPIPE:
                    raise
                raise click.ClickException(str(error)) from None
            except KeyboardInterrupt:
                _CtrlC.job_goes_on = False
                click.echo("Interrupted. No output was left half-written.", err=True)
                ctx.exit(128 + _CtrlC.cause)


@click.group(
    cls=_PlainSpoken,
    commands=[demo, price, fit, backtest, explain, simulate, solve, benchmark, compile_kernels],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="fastcred")
def main() -> None:
    """Credibility premiums from claims histories.

    To see it work: fastcred demo
    """


class _CtrlC(KeyboardInterrupt):
    """Python ignores what a finaliser or a callback raises, and Cython's modules swallow it while they are imported."""

    job_goes_on = True
    #: A scheduler's SIGTERM is handled in the same way.
    cause: int = signal.SIGINT

    def __del__(self) -> None:
        if self.job_goes_on:
            sys.setprofile(_interrupt)


def _interrupt(frame: Any, event: str = "call", _: Any = None) -> None:
    """Raise KeyboardInterrupt now, or else as Python's profile hook, when the next function is called."""
    # Half-way into or out of a `with`, it would leave a lock held, and the exit would wait for a thread that needs it.
    if event == "call" and frame.f_code.co_name not in ("__enter__", "__exit__", "__del__"):
        sys.setprofile(None)
        raise _CtrlC
    sys.setprofile(_interrupt)


def _on_signal(number: int, frame: Any) -> None:
    _CtrlC.cause = number
    _interrupt(frame)


def _hide_interrupt(ignored: Any) -> None:
    if ignored.exc_type is not _CtrlC:
        sys.__unraisablehook__(ignored)


def run() -> None:
    """The command as a process of its own."""
    # Most objects come from imports and live to the end. Searching them for garbage takes a fifth of a short run.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    # A thread that reads ahead would else wait 5 ms for the GIL after each step, while this one imports.
    sys.setswitchinterval(0.0002)
    # OpenBLAS's idle threads would spin on the other cores for a tenth of a second after NumPy is imported.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) is not signal.SIG_IGN:  # as Ctrl-C is for a job in the background
            signal.signal(number, _on_signal)
    sys.unraisablehook = _hide_interrupt
    try:
        main(prog_name="fastcred")
    finally:
        _CtrlC.job_goes_on = False  # or one Ctrl-C would cut short every exit handler
