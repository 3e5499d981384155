"""Time one entrant in one job. The report compares the entrants of a job with each other."""

import json
import subprocess
import sys
import tracemalloc

import pyarrow as pa

import fastcred as fc

OURS = "fastcred"
_POOLS = []  # a pool must outlive its buffers
#: A child inherits its parent's peak memory, so a small process starts it.
_STOPWATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
seconds, used = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
print([seconds, used.ru_utime + used.ru_stime, used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)])
"""


def record(benchmark, job, who, function, *, rounds=5, **details):
    """`details` may hold the `size` in a series, and `peak_bytes`."""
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


def race_processes(benchmark, job, entrants, rounds, **settings):
    """Run each entrant's Python arguments in turn, and keep its least time, CPU time and peak memory."""
    found = {who: [] for who in entrants}

    def one_round():
        for who, arguments in entrants.items():
            command = [sys.executable, "-S", "-c", _STOPWATCH, sys.executable, *map(str, arguments)]
            found[who].append(json.loads(subprocess.check_output(command, **settings)))

    record(benchmark, job, OURS, one_round, rounds=rounds)
    benchmark.extra_info["processes"] = {who: list(map(min, zip(*runs, strict=True))) for who, runs in found.items()}
