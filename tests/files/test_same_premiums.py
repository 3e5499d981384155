"""Each form of one portfolio must give the premiums of the clean file."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastcred as fc

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")

NAMES = ["policy", "year", "paid", "exposure"]
COLUMNS = {"contract": "policy", "period": "year", "claims": "paid", "weight": "exposure"}
IDS = ["007", "7", "NA", "1234567890123456789", "1234567890123456788", "Müller", "Total", "A 1"]
YEARS = range(2008, 2013)


def portfolio():
    rng = np.random.default_rng(6)
    rows = [
        [policy, year, round(float(rng.normal(900 * rank, 700)), 2), int(rng.integers(2, 9)) / 4]
        for rank, policy in enumerate(IDS)
        for year in YEARS
    ]
    assert min(row[2] for row in rows) < 0
    return rows


ROWS = portfolio()
TOTALS = ["Total", "", round(sum(row[2] for row in ROWS), 2), sum(row[3] for row in ROWS)]


def text(delimiter=",", paid=str, exposure=str, year=str, names=NAMES, top=(), foot=(), quote=False):
    rows = [*top, names, *([p, year(y), paid(c), exposure(w)] for p, y, c, w in ROWS), *foot]
    cells = ([f'"{cell}"' if quote or delimiter in str(cell) else str(cell) for cell in row] for row in rows)
    return "".join(delimiter.join(row) + "\n" for row in cells)


def grouped(thousands, mark):
    return lambda value: f"{value:,.2f}".translate({ord(","): thousands, ord("."): mark})


def dates(layout):
    return text(year=lambda year: dt.date(year, 12, 31).strftime(layout))


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("extract/claims.csv", content)
    return buffer.getvalue()


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def parquet(paid, year):
    rows = [dict(zip(NAMES, [p, year(y), paid(c), w], strict=True)) for p, y, c, w in ROWS]
    pq.write_table(pa.Table.from_pylist(rows), buffer := io.BytesIO())
    return buffer.getvalue()


CLEAN = text()
FORMS = {
    "semicolons": text(";"),
    "tabs": text("\t"),
    "bars": text("|"),
    "quotes": text(quote=True),
    "space after delimiter": text(quote=True).replace(",", ", "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final line end": CLEAN.rstrip(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": text("\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode("utf-16")),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(CLEAN),
    "titles": text(top=[["Motor claims"], ["Period", "2008-2012"], []]),
    "empty rows": CLEAN.replace("\nNA,", "\n\n,,,\n  \nNA,"),
    "totals": text(foot=[TOTALS]),
    "name case and spaces": text(names=["POLICY ", " Year", "Paid", "exposure\xa0"]),
    "decimal commas": text(";", grouped("", ","), grouped("", ",")),
    "thousands commas": text(paid=grouped(",", ".")),
    "thousands points": text(";", grouped(".", ","), grouped("", ",")),
    "thousands apostrophes": text(paid=grouped("'", ".")),
    "thousands spaces": text(";", grouped("\xa0", ",")),
    "currency and brackets": text(paid=lambda c: f"(${-c:,.2f})" if c < 0 else f"${c:,.2f}"),
    "euros in cp1252": text(";", lambda c: grouped(".", ",")(c) + " €").encode("cp1252"),
    "percentages": text(exposure="{:.0%}".format),
    "quarters": text(year=lambda y: f"Q{y % 4 + 1} {y // 4 + 1517}"),
    "policy years": text(year=lambda y: f"{y}/{(y + 1) % 100:02}"),
    "numbered periods": text(year=lambda y: f"P{y - 2000}"),
    "iso dates": dates("%Y-%m-%d"),
    "day first": dates("%d.%m.%Y"),
    "month first": dates("%m/%d/%Y"),
    "sas dates": dates("%d%b%Y"),
    "xlsx": workbook([["Motor claims"], [], NAMES, *ROWS, TOTALS]),
    "parquet decimals and dates": parquet(lambda c: Decimal(str(c)), lambda y: dt.date(y, 7, 1)),
}


def premiums(folder, content, **options):
    path = folder / "claims.data"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    panel = fc.Panel(path, **options)
    priced = fc.BuhlmannStraub().fit(panel).predict(panel)
    priced = priced.compute() if options.get("lazy") else priced
    return dict(zip(priced.iloc[:, 0], priced["premium"], strict=True))


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    found = premiums(tmp_path_factory.mktemp("clean"), CLEAN, **COLUMNS)
    assert sorted(found) == sorted(IDS) and len(set(found.values())) == len(IDS)
    return pytest.approx(found, rel=1e-12)


@pytest.mark.parametrize("form", FORMS)
def test_form(tmp_path, clean, form):
    assert premiums(tmp_path, FORMS[form], **COLUMNS) == clean


@pytest.mark.parametrize("form", ["thousands points", "day first", "totals", "xz", "xlsx"])
def test_form_under_dask(tmp_path, clean, form):
    assert premiums(tmp_path, FORMS[form], **COLUMNS, lazy=True) == clean


def test_dates_grouped_into_years(tmp_path, clean):
    halves = [f"{p},{y}-{month}-15,{c / 2},{w / 2}\n" for p, y, c, w in ROWS for month in ("03", "09")]
    assert premiums(tmp_path, ",".join(NAMES) + "\n" + "".join(halves), **COLUMNS, period_unit="year") == clean


def test_actuars_wide_layout(tmp_path, clean):
    lines = [["policy", *(f"{kind}.{n}" for kind in ("ratio", "weight") for n in range(1, 7))]]
    for policy in IDS:
        own = [row for row in ROWS if row[0] == policy]
        lines.append([policy, *(c / w for _, _, c, w in own), "NA", *(row[3] for row in own), "NA"])
    content = "".join(",".join(map(str, line)) + "\n" for line in lines)
    assert premiums(tmp_path, content, contract="policy") == clean
