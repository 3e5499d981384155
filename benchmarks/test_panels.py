"""From a frame to the premiums, beside hand-written rivals and the fastest package."""

import itertools
from functools import partial

import numpy as np
import polars as pl
import pytest

import fastcred as fc
from benchmarks import rivals, sparse_rivals
from benchmarks.measure import OURS, peak_bytes, price, record
from fastcred.support.threads import map_threads, split_evenly

pytestmark = pytest.mark.filterwarnings("ignore:The observed table")
LAYOUTS = ["grouped by contract", "one period after another", "shuffled", "shuffled, text ids"]


def simulate(contracts, weighted=True):
    frame = fc.simulate(contracts=contracts, weighted=weighted).drop(columns="true_premium")
    return frame.assign(claims=frame["claims"].clip(upper=50_000))  # so that small sizes have credibility too


@pytest.fixture(scope="module")
def contracts(quick):
    return 20_000 if quick else 2_000_000


@pytest.fixture(scope="module", params=LAYOUTS)
def layout(request, contracts):
    frame = simulate(contracts)
    if "text" in request.param:
        frame["contract"] = "POL" + frame["contract"].astype(str).str.zfill(8)
    if "shuffled" in request.param:
        frame = frame.sample(frac=1, random_state=0, ignore_index=True)
    elif "period" in request.param:
        frame = frame.sort_values("period", kind="stable", ignore_index=True)
    return request.param, frame, price(fc.BuhlmannStraub(), frame).sort_values("contract")["premium"].to_numpy()


def bare_read(frame):
    """A function that reads every byte of the frame's columns once, on all cores."""
    columns = []
    for name in frame:
        if frame[name].dtype.kind in "if":
            columns.append(frame[name].to_numpy().view(np.int64))
        else:
            buffers = pl.from_pandas(frame[name]).to_arrow().buffers()[1:]
            columns += [np.frombuffer(buffer, np.int64, buffer.size // 8) for buffer in buffers]
    parts = [column[slice(*part)] for column in columns for part in split_evenly(len(column))]
    return partial(map_threads, np.bitwise_or.reduce, parts)


@pytest.mark.parametrize("who", [OURS, "polars", "actuarcredibility", "bare read"])
def test_buhlmann_straub(benchmark, layout, who):
    name, frame, ours = layout
    job = f"Bühlmann-Straub, {name}"
    if who == OURS:
        record(benchmark, job, who, partial(price, fc.BuhlmannStraub(), frame), rounds=9)
    elif who == "polars":
        rival = partial(rivals.polars_premiums, pl.from_pandas(frame).lazy())
        np.testing.assert_allclose(rival().sort("contract")["premium"], ours, rtol=1e-8)
        record(benchmark, job, "polars streaming group-by", rival, rounds=9)
    elif who == "actuarcredibility":
        pytest.importorskip("actuarcredibility")
        rival = partial(rivals.actuarcredibility_premiums, frame)
        np.testing.assert_allclose(rival().sort_index(), ours, rtol=1e-8)
        record(benchmark, job, who, rival, rounds=1 if "text" in name else 3)
    else:
        record(benchmark, job, who, bare_read(frame), rounds=9)


TUNED, PLAIN = "tuned NumPy and scipy.sparse", "whole-array NumPy and scipy.sparse"


@pytest.mark.parametrize(
    ("weighted", "who"), [(False, PLAIN), *itertools.product([False, True], [OURS, TUNED, "bare read"])]
)
def test_optimal(benchmark, contracts, weighted, who):
    frame, job = simulate(contracts, weighted), f"Optimal semilinear, {'weighted' if weighted else 'unweighted'}"
    fit = fc.OptimalSemilinear().fit(fc.Panel(frame))
    if who == OURS:
        ours = partial(price, fc.OptimalSemilinear(), frame)
        details = {"peak_bytes": peak_bytes(ours), "input_bytes": int(frame.memory_usage().sum())}
        record(benchmark, job, who, ours, rounds=9, **details)
    elif who == "bare read":
        record(benchmark, job, who, bare_read(frame), rounds=9)
    elif weighted:
        # The rival neither balances nor blends, so its premiums are near ours and not the same.
        form, ours = fit._rule.form, fit.predict(fc.Panel(frame))["premium"]
        shape = form.layers[0].edges, form.layers[0].least_weight, fit.collective_mean, form.constants
        premiums = record(
            benchmark, job, "tuned NumPy", partial(sparse_rivals.layered_weighted, frame, *shape), rounds=3
        )
        linear = price(fc.BuhlmannStraub(), frame)["premium"]
        assert np.abs(premiums - ours).mean() < 0.2 * np.abs(linear - ours).mean()
    else:
        # The rival does no smoothing, so its answer is checked against ours with smoothing off.
        plain = fc.OptimalSemilinear(smoothing=False, knots=fit.knots).fit(fc.Panel(frame))
        unweighted = sparse_rivals.sparse_unweighted if who == TUNED else sparse_rivals.whole_array_unweighted
        rival = partial(unweighted, frame, fit.knots)
        expected = plain.predict(fc.Panel(frame))["premium"]
        np.testing.assert_allclose(rival(), expected, atol=1e-6 * fit.collective_mean)
        record(benchmark, job, who, rival, rounds=3)


MODELS = {"Bühlmann-Straub": fc.BuhlmannStraub(), "Optimal semilinear": fc.OptimalSemilinear()}


@pytest.mark.parametrize("size", [10**4, 10**5, 10**6, 10**7])
@pytest.mark.parametrize("model", MODELS)
def test_scaling_with_contracts(benchmark, quick, model, size):
    size //= 100 if quick else 1
    ours = partial(price, MODELS[model], simulate(size))
    assert len(ours()) == size
    record(benchmark, f"{model}, by contracts", OURS, ours, rounds=3, size=size, peak_bytes=peak_bytes(ours))


@pytest.mark.parametrize("cores", [cores for cores in (1, 2, 4, 8, 16, 32) if cores <= len(split_evenly(10**9))])
@pytest.mark.parametrize("model", MODELS)
def test_scaling_with_cores(benchmark, contracts, monkeypatch, model, cores):
    ours = partial(price, MODELS[model], simulate(contracts))
    expected = ours()["premium"]
    monkeypatch.setenv("FASTCRED_THREADS", str(cores))
    np.testing.assert_allclose(ours()["premium"], expected, rtol=1e-12)
    record(benchmark, f"{model}, by cores", OURS, ours, size=cores, peak_bytes=peak_bytes(ours))
