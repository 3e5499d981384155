"""Time one entrant in one job. The report compares the entrants of a job with each other."""

import subprocess
import sys
import tracemalloc

import fastcred as fc

OURS = "fastcred"


def record(benchmark, job, who, function, *, rounds=5, **details):
    """`details` may hold the `target` ratio on a rival's entry, or the `size` in a series."""
    benchmark.group = job
    benchmark.extra_info.update(who=who, **details)
    return benchmark.pedantic(function, rounds=rounds)


def price(model, frame):
    """Our side of every panel job: from the frame to the premiums, checks included."""
    panel = fc.Panel(frame)
    return model.fit(panel).predict(panel)


def peak_bytes(function):
    """The most memory that NumPy and Python held at once, beyond what they held before."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def run_python(*arguments, **settings):
    subprocess.run([sys.executable, *map(str, arguments)], check=True, stdout=subprocess.DEVNULL, **settings)
