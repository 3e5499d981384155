"""Ctrl-C ends a job wherever it lands. Each test sends the signal at a moment that a busy machine finds by chance."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

PRELUDE = """
import concurrent.futures, faulthandler, signal, sys, threading, weakref
faulthandler.dump_traceback_later(40, exit=True)  # a hang fails, and shows where
signal.signal(signal.SIGINT, signal.default_int_handler)  # a test run in the background hands down its deafness

def ctrl_c(*_):
    signal.raise_signal(signal.SIGINT)

def ctrl_c_once_a_thread_has_started():
    start = threading.Thread.start
    def start_and_interrupt(thread):
        start(thread)
        if threading.current_thread() is threading.main_thread():
            ctrl_c()
    threading.Thread.start = start_and_interrupt

def as_a_command(job):
    from fastcred import cli
    cli.main.command("job")(job)
    sys.argv[1:] = ["job"]
    cli.run()
"""
INTERRUPTED = (130, "cleaned up\n", "Interrupted. No output was left half-written.\n")


@pytest.fixture
def run(tmp_path):
    def run(program):
        command, environment = [sys.executable, "-c", PRELUDE + program], os.environ | {"FASTCRED_THREADS": "2"}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        return done.returncode, done.stdout, done.stderr

    return run


@pytest.mark.parametrize(
    "landing",
    [
        "reference = weakref.ref(set(), ctrl_c)",  # as when an import lets go of its lock
        "type('Doomed', (), {'__del__': ctrl_c})()",
        "import ctypes; ctypes.CFUNCTYPE(None)(ctrl_c)()",  # as when numba loads machine code
        "exec('try: ctrl_c(); go_on()\\nexcept BaseException: pass')",  # as when numpy.random is imported
    ],
    ids=["weak reference", "finaliser", "callback from C", "bare except"],
)
def test_it_is_not_lost_where_python_ignores_exceptions(run, landing):
    program = f"""
def go_on():
    print("went on")

@as_a_command
def job():
    try:
        {landing}
        go_on()
    finally:
        print("cleaned up")
"""
    assert run(program) == INTERRUPTED


def test_other_ignored_exceptions_are_still_shown(run):
    status, _, shown = run("as_a_command(lambda: weakref.ref(set(), lambda _: 1 / 0))")
    assert status == 0
    assert "ZeroDivisionError" in shown


def test_a_command_that_starts_deaf_stays_deaf(run):
    assert run("signal.signal(signal.SIGINT, signal.SIG_IGN); as_a_command(ctrl_c)") == (0, "", "")


def test_it_leaves_no_lock_held_that_a_thread_needs(run):
    program = """
from fastcred.support.threads import map_threads
landed = threading.Event()

def __enter__(condition):  # as the original, with the signal just after the lock is taken
    taken = condition._lock.__enter__()
    if sys._getframe(1).f_code is concurrent.futures.Future.result.__code__:
        signal.raise_signal(signal.SIGINT)
    return taken

@as_a_command
def job():
    threading.Condition.__enter__ = __enter__
    concurrent.futures.Future.cancel = lambda _: False  # so that the threads are sure to want the lock
    try:
        map_threads(lambda _: landed.wait(), range(2))
    finally:
        landed.set()
        print("cleaned up")
"""
    assert run(program) == INTERRUPTED


@pytest.mark.parametrize(
    "work",
    [
        "from fastcred.support.threads import map_threads; work = lambda: map_threads(abs, range(9))",
        "from fastcred.files import place_of; work = place_of('premiums.csv').replacing().__enter__",
    ],
    ids=["pool", "flusher"],
)
def test_a_program_does_not_wait_at_exit_for_a_thread_that_had_just_started(run, work, tmp_path):
    program = f"""
{work}
ctrl_c_once_a_thread_has_started()
try:
    work()
except KeyboardInterrupt as interrupt:
    kept = interrupt  # as Python keeps one that nobody catches, and with it all that its frames held
    print("interrupted")
"""
    assert run(program) == (0, "interrupted\n", "")
    assert os.listdir(tmp_path) == []
