"""`fastcred benchmark` and `fastcred compile`."""

import json
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path
from typing import Any

import click

from fastcred import __version__
from fastcred.cli.workers import environment

#: By problem: the values of n, of which a quick run takes the first three.
_SIZES = {
    "table": (1000, 2000, 4000, 8000),
    "density": (100_000, 300_000, 1_000_000, 2_000_000),
    "compound": (1 << 18, 1 << 19, 1 << 20, 1 << 22, 1 << 23),
}
_PERIODS = (1, 5, 50)


@click.command()
@click.option("--quick", is_flag=True, help="Only the smaller sizes, and fewer rounds.")
@click.option("-o", "--output", metavar="FILE", help="Write the results to a .json file.")
@click.option("--plot", metavar="FILE", help="Draw time against n in a .png, .svg or .pdf file.")
def benchmark(quick: bool, output: str | None, plot: str | None) -> None:
    """Time the solver on this machine, against the number of points n, of periods t, and of threads."""
    import numpy as np

    from fastcred.cli.reports import need_matplotlib
    from fastcred.files import atomic_path, check_output
    from fastcred.support.progress import activity
    from fastcred.support.tables import Table
    from fastcred.support.threads import thread_count

    for path, suffixes in ((output, [".json"]), (plot, [".png", ".svg", ".pdf"])):
        if path:
            check_output(path, [], suffixes)
    if plot:
        need_matplotlib()
    runs, orders, most = list[dict[str, Any]](), {}, thread_count()
    for name, listed in _SIZES.items():
        sizes = listed[:3] if quick else listed
        cases = [("n", size, 5, most) for size in sizes] + [("t", sizes[1], t, most) for t in _PERIODS if t != 5]
        cases += [("threads", sizes[2], 5, 1 << power) for power in range((most - 1).bit_length())]
        with activity(f"Timing the {name}"):
            _run(name, sizes[0], 5, most, 1)  # compiles
            runs += [{"against": against} | _run(name, n, t, k, 2 if quick else 3) for against, n, t, k in cases]
        logs = np.log([(run["n"], run["seconds"]) for run in runs[-len(cases) :][: len(sizes)]])
        orders[name] = float(np.polyfit(logs[-3:, 0], logs[-3:, 1], 1)[0])
    forms = {"problem": "{}", "against": "{}", "n": "{:,}", "t": "{}", "threads": "{}"}
    forms |= {"seconds": "{:.3f}", "megabytes": "{:,.0f}", "error": "{:.0e}"}
    click.echo(
        Table(list(forms), [[form.format(run[key]) for key, form in forms.items()] for run in runs], 2).as_text()
    )
    click.echo("\nAt the largest sizes, time grows as: " + ", ".join(f"{k} n^{v:.2f}" for k, v in orders.items()))
    if output:
        with atomic_path(output) as temporary:
            temporary.write_text(json.dumps({"version": __version__, "runs": runs, "orders": orders}, indent=2) + "\n")
    if plot:
        with atomic_path(plot) as temporary:
            _draw(runs, orders).savefig(temporary)


@click.command("compile")
def compile_kernels() -> None:
    """Compile the kernels now, so that no later job waits for them. Run it when you build an image."""
    from fastcred.support.errors import FastcredWarning
    from fastcred.support.progress import activity
    from fastcred.warm_up import jobs

    start = time.monotonic()
    warnings.simplefilter("ignore", FastcredWarning)  # they would be about the made-up data
    with tempfile.TemporaryDirectory(prefix="fastcred-") as folder, activity("Compiling") as advance:
        listed = list(jobs(Path(folder)))
        for done, job in enumerate(listed, 1):
            job()
            advance(done, len(listed))
    click.echo(f"The kernels are ready, after {time.monotonic() - start:.0f} s.")


def _run(name: str, size: int, periods: int, threads: int, rounds: int) -> dict[str, Any]:
    from fastcred.fredholm import problems, solve

    problem, times = getattr(problems, name)(size), []
    with environment({"FASTCRED_THREADS": str(threads)}):
        for _ in range(rounds):
            start = time.perf_counter()
            found = solve(problem.model(), periods=periods)(problem.claims)
            times.append(time.perf_counter() - start)
        tracemalloc.start()  # which slows the work, so it has a run of its own
        solve(problem.model(), periods=periods)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    figures = {"seconds": min(times), "megabytes": peak / 1e6, "error": problem.error(found, periods)}
    return {"problem": name, "n": size, "t": periods, "threads": threads} | figures


def _draw(runs: list[dict[str, Any]], orders: dict[str, float]) -> Any:
    from matplotlib.figure import Figure

    from fastcred.display.canvas import COLOURS, SIZE

    figure = Figure(SIZE, layout="constrained")
    ax = figure.add_subplot(xlabel="Points, n", ylabel="Seconds", title="The solver's time")
    for (name, order), colour in zip(orders.items(), COLOURS, strict=False):
        points = [(run["n"], run["seconds"]) for run in runs if (run["problem"], run["against"]) == (name, "n")]
        ax.loglog(*zip(*points, strict=True), "o-", color=colour, label=f"{name}: order {order:.2f}")
    ax.legend()
    return figure
