"""Turn pytest-benchmark's results into the tables and plots of docs/benchmarks.md."""

import json
from collections import defaultdict
from importlib.metadata import PackageNotFoundError, version
from xml.etree import ElementTree

from matplotlib.figure import Figure

from benchmarks.measure import OURS

MARKER = "<!-- python -m benchmarks writes all that follows -->"
PACKAGES = ("numba", "numpy", "scipy", "pandas", "pyarrow", "polars", "duckdb", "dask", "actuarcredibility")


def write_report(results, page, docs):
    """Write `page` into the folder `docs`, with new text after its marker, and return that text."""
    runs = [json.loads(text) for path in sorted(results.glob("*.json")) if (text := path.read_text())]
    jobs, series = defaultdict(dict), defaultdict(list)
    for entry in (entry for run in runs for entry in run["benchmarks"]):
        details = {"seconds": entry["stats"]["min"]} | entry["extra_info"]
        if "size" in details:
            series[entry["group"]].append(details)
        else:
            jobs[entry["group"]][details["who"]] = details
    sections = [machine(runs[0]), "## Against rivals", comparisons(jobs), "## Against one bare read", limits(jobs)]
    sections += ["## Scaling", "![Time and peak memory](images/scaling.png)", growth(series), skipped(results)]
    text = "\n\n".join(filter(None, sections)) + "\n"
    (docs / "images").mkdir(exist_ok=True)
    plot(series).savefig(docs / "images" / "scaling.png", dpi=80)
    (docs / "benchmarks.md").write_text(f"{page.partition(MARKER)[0]}{MARKER}\n\n{text}")
    return text


def machine(run):
    cpu, packages = run["machine_info"]["cpu"], []
    for name in PACKAGES:
        try:
            packages.append(f"{name} {version(name)}")
        except PackageNotFoundError:
            continue
    python = run["machine_info"]["python_version"]
    return f"Measured on {cpu['count']} cores of {cpu['brand_raw']}, with Python {python}, {', '.join(packages)}."


def duration(seconds):
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def times(ratio):
    return f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×"


def table(header, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def comparisons(jobs):
    rows = []
    for job, entrants in jobs.items():
        ours = entrants[OURS]["seconds"]
        rivals = {who: details for who, details in entrants.items() if who not in (OURS, "bare read")}
        for who, details in rivals.items():
            ratio, target = details["seconds"] / ours, details.get("target")
            goal = "" if target is None else times(target) + ("" if ratio >= target else " **missed**")
            rows.append([job, duration(ours), who, duration(details["seconds"]), times(ratio), goal])
        if not rivals:
            rows.append([job, duration(ours), "", "", "", ""])
    return table(["Job", OURS, "Beside", "Its time", "Its time over ours", "Target"], rows)


def limits(jobs):
    rows = []
    for job, entrants in jobs.items():
        if "bare read" in entrants:
            ours, read = entrants[OURS], entrants["bare read"]["seconds"]
            memory = f"{ours['peak_bytes'] / ours['input_bytes']:.2f}×" if "input_bytes" in ours else ""
            rows.append([job, duration(read), times(ours["seconds"] / read), memory])
    return table(["Job", "One read of its columns", "Our time over that", "Extra memory over the input"], rows)


def growth(series):
    rows = []
    for job, points in series.items():
        cells = [f"{point['size']:,}: {duration(point['seconds'])}" for point in points]
        peak = points[-1].get("peak_bytes")
        rows.append([job, "; ".join(cells), f"{peak / 1e6:,.0f} MB" if peak else ""])
    return table(["Series", "Size and time", "Peak memory at the last"], rows)


def skipped(results):
    cases = (case for path in sorted(results.glob("*.xml")) for case in ElementTree.parse(path).iter("testcase"))
    lines = [f"- `{case.get('name')}`: {skip.get('message')}" for case in cases for skip in case.iter("skipped")]
    return "## Skipped\n\n" + "\n".join(lines) if lines else ""


def plot(series):
    figure = Figure(figsize=(13, 7), layout="constrained")
    grid = figure.subplots(2, 3, sharex="col")
    for job, points in series.items():
        column = 0 if "density" in job else 2 if "cores" in job else 1
        for row, (key, unit) in enumerate([("seconds", 1), ("peak_bytes", 1e6)]):
            if known := [(point["size"], point[key] / unit) for point in points if key in point]:
                grid[row, column].plot(*zip(*known, strict=True), "o-", label=job)
    for column, label in enumerate(["nodes, n", "contracts or rows", "cores"]):
        for row, quantity in enumerate(["seconds", "peak memory, MB"]):
            axes = grid[row, column]
            axes.set(xlabel=label if row else "", ylabel=quantity)
            if axes.lines:
                axes.legend(fontsize="x-small", loc="upper left")
                if label == "cores":
                    axes.set(xticks=axes.lines[0].get_xdata(), ylim=(0, 1.3 * axes.get_ylim()[1]))
                else:
                    axes.set(xscale="log", yscale="log")
                    axes.set_ylim(top=axes.get_ylim()[1] * 2 ** len(axes.lines))  # room for the legend
    return figure
