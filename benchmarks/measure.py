"""Time one entrant in one job. The report compares the entrants of a job with each other."""

import subprocess
import sys
import tracemalloc

import pyarrow as pa

import fastcred as fc

OURS = "fastcred"
_POOLS = []  # a pool must outlive its buffers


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
    """The most memory that NumPy and Python held at once, plus the most that Arrow's pool did."""
    usual = pa.default_memory_pool()
    _POOLS.append(pa.proxy_memory_pool(usual))
    pa.set_memory_pool(_POOLS[-1])
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] + _POOLS[-1].max_memory()
    finally:
        tracemalloc.stop()
        pa.set_memory_pool(usual)


def run_python(*arguments, **settings):
    subprocess.run([sys.executable, *map(str, arguments)], check=True, stdout=subprocess.DEVNULL, **settings)
