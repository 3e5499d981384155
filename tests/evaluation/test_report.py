"""The page for a reviewer, and the commands that write it."""

import base64
import sys
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner

import fastcred as fc
from fastcred.cli import main
from fastcred.display import canvas
from tests.evaluation import oracles
from tests.portfolios import draw, long_frame, ragged, shuffled

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
HOSTILE = "<script>x</script>&$\\a$\"'"


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.links, self.text, self.tables, self.in_cell = set(), [], "", [], False
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        self.in_cell = tag in ("td", "th")
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])

    def handle_data(self, data):
        self.text += data
        if self.in_cell:
            self.tables[-1][-1].append(data)

    def handle_endtag(self, tag):
        self.in_cell = False


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing is most of the cost of a page."""
    monkeypatch.setattr(canvas, "as_image", lambda drawing: "data:,")


def report(fit, panel, folder, **keywords):
    fit.report(panel, folder / "report.html", **keywords)
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def test_the_page_stands_alone_and_users_text_stays_text(tmp_path):
    frame = oracles.sector_frame(150)
    frame = frame.assign(contract=HOSTILE + frame["contract"].astype(str), region=HOSTILE + frame["region"])
    frame.loc[0, "claims"] = np.nan
    panel = fc.Panel(frame.rename(columns={"claims": HOSTILE}), claims=HOSTILE)
    model = fc.OptimalSemilinear(knots=4)
    fit, result = model.fit(panel, by="region"), fc.backtest(panel, {HOSTILE: model}, by="region", periods=1)
    page = report(fit, panel, tmp_path, backtest=result)
    assert f"the one named {HOSTILE} by region" in page.text
    assert panel.notes and all(note in page.text for note in panel.notes)
    pictures = [ElementTree.fromstring(base64.b64decode(link.split("base64,")[1])) for link in page.links]
    assert len(pictures) == 8 and any(f"Sector {HOSTILE}"[:15] in "".join(each.itertext()) for each in pictures)
    cards = (fit, result, fit.explain(panel, f"{HOSTILE}5"))
    for shown in (page, *(Page(card._repr_html_()) for card in cards)):
        assert "script" not in shown.tags and "<script>x</script>&$" in shown.text


def test_the_page_does_not_grow_with_the_portfolio(tmp_path):
    sizes = []
    for contracts in (1000, 50_000):
        panel = fc.Panel(long_frame(*draw("weighted compound", contracts, 0, periods=3)[:2]))
        fc.OptimalSemilinear().fit(panel).report(panel, tmp_path / "report.html")
        sizes.append((tmp_path / "report.html").stat().st_size)
    assert sizes[1] < 1.2 * sizes[0] < 400_000


def test_a_saved_fit_backtests_its_own_model_or_says_that_it_does_not(tmp_path, no_pictures):
    panel = fc.Panel(ragged("compound", 100))
    fit = fc.OptimalSemilinear(knots=3, target="cap:900").fit(panel)
    assert "the one named optimal (knots=3)" in report(fit, panel, tmp_path).text
    fit.save(tmp_path / "fit.json")
    assert "the one named optimal (knots=3)" in report(fc.load(tmp_path / "fit.json"), panel, tmp_path).text
    text = report(replace(fit, _origin=None), panel, tmp_path).text  # as format 1 has it
    assert "need not be those of the fit" in text and "forecast the target cap:900" in text
    with pytest.raises(fc.DataError, match="the backtest identity"):
        report(fit, panel, tmp_path, backtest=fc.backtest(panel))


def test_a_fit_or_a_backtest_of_other_data_is_pointed_out(tmp_path, no_pictures):
    frame = oracles.sector_frame(60)
    panel, other = fc.Panel(frame), fc.Panel(frame.assign(claims=2 * frame["claims"]))
    fit = fc.BuhlmannStraub().fit(panel)
    assert "other data" not in report(fit, fc.Panel(shuffled(frame)), tmp_path, backtest=fc.backtest(panel)).text
    assert "fitted to other data" in report(fit, other, tmp_path).text
    assert "backtest used other data" in report(fit, panel, tmp_path, backtest=fc.backtest(other)).text


def test_bad_places_are_refused_and_a_failure_leaves_the_old_page(tmp_path, monkeypatch):
    panel = fc.Panel(fc.thyrion())
    fit = fc.BuhlmannStraub().fit(panel)
    for name, message in [("report.csv", "must end in"), ("absent/report.html", "does not exist")]:
        with pytest.raises(fc.DataError, match=message):
            fit.report(panel, tmp_path / name)
    (tmp_path / "report.html").write_text("old")
    monkeypatch.setattr(canvas, "as_image", lambda drawing: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        report(fit, panel, tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_commands(tmp_path, monkeypatch, no_pictures):
    monkeypatch.chdir(tmp_path)
    frame = oracles.sector_frame(100)
    frame.to_csv("claims.csv", index=False)

    def command(line):
        return CliRunner().invoke(main, line.split(), catch_exceptions=False)

    done = command("backtest claims.csv --model buhlmann-straub --method iterative --periods 2 --report a.html")
    assert done.exit_code == 0, done.output
    assert (
        fc.backtest(fc.Panel(frame), [fc.Evolutionary(), fc.BuhlmannStraub(method="iterative")], periods=2).summary()
        in done.stdout
    )
    assert "named buhlmann-straub (method=iterative)" in (tmp_path / "a.html").read_text("utf-8")
    assert "evolutionary" in (tmp_path / "a.html").read_text("utf-8")
    assert command("fit claims.csv --by region -o fit.json --report b.html").exit_code == 0
    assert "named optimal by region" in (tmp_path / "b.html").read_text("utf-8")
    assert command("price --example thyrion --report c.html").exit_code == 0
    assert "There is no backtest" in (tmp_path / "c.html").read_text("utf-8")
    for line, message in [
        ("backtest --example thyrion", "three or more"),
        ("price absent.csv --report claims.csv", ".html"),
    ]:
        refused = command(line)
        assert refused.exit_code == 1 and message in refused.stderr, refused.output
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for name in ("backtest", "fit", "price"):
        refused = command(f"{name} absent.csv --report d.html")
        assert refused.exit_code == 1 and "pip install matplotlib" in refused.stderr
