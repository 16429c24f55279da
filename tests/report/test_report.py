import pickle
import re
from html import unescape

import numpy as np
import pytest

from sklearn_cfd import BannerLog, ReliabilityWarning, compare_models, make_report
from sklearn_cfd.datasets import make_banner_log


@pytest.fixture(scope="module")
def df():
    return make_banner_log(6000, n_slots=3, random_state=0)


@pytest.fixture(scope="module")
def log(df, policy):
    return BannerLog(df, policy=policy)


def test_a_winner_with_its_figures_in_a_page_that_stands_alone(df, policy, tmp_path):
    name, layout = "<script>{{ 7 * 7 }}é</script>", "<i>phone"
    table = df.assign(banner="secret" + df["banner"].astype(str), device=layout)
    log = BannerLog(table, policy=policy, position_curve="fit", layout="device")
    scores = {"old": df["logging_score"], name: df["relevance"], ("tree", 3): df["x7"]}
    report = pickle.loads(pickle.dumps(make_report(scores, log=log, baseline="old")))
    assert (report.winner, report.verdict) == (name, f"“{name}” beats “old”.")
    report.save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    gap = -compare_models(scores, log=log).pairs["difference"][0]
    assert f"\N{MINUS SIGN}{-100 * gap:.2f}" in page
    assert f"{100 * report.lift['lift'][name, 'slot']:+.1f}%" in page
    assert page.count("✓ Pass") == 4 and "<polyline" in page
    for text in (name, layout):
        assert text not in page and text in unescape(page)
    assert not re.search(r"secret|https?:|src=|url\(|@import|<script", page)
    assert unescape(re.search('srcdoc="(.*)"', report._repr_html_(), re.DOTALL)[1]) == page


def test_the_banners_that_a_tie_asks_for_give_it_four_chances_in_five(df, log):
    report = make_report({"a": df["x1"], "b": df["x0"] + df["x7"]}, log=log, baseline="a")
    assert report.winner is None and "cannot tell whether “b” beats “a”" in report.verdict
    more = float(re.search(r"about ([\d,]+) more banners", report.verdict)[1].replace(",", ""))
    pair = report.comparison.pairs.iloc[0]
    z = abs(pair["difference"]) / pair["std_error"] * np.sqrt(1 + more / 6000)
    assert z == pytest.approx(1.96 + 0.84, rel=0.03)


def test_losers_and_twins(df, log):
    truth = df["relevance"]
    for other, words in ((df["x7"], "clearly worse"), (2 * truth, "just as it does")):
        report = make_report({"a": truth, "b": other}, log=log, baseline="a")
        assert report.winner is None and re.match(f"No model beats “a”.*{words}", report.verdict)
    with pytest.raises(ValueError, match="baseline must name"):
        make_report({"a": truth, "b": truth}, log=log, baseline="c")


def test_no_winner_when_a_guard_fails_or_is_off(df, log, policy):
    scores = {"old": df["logging_score"], "new": df["relevance"]}
    with pytest.warns(ReliabilityWarning):
        report = make_report(scores | {"leak": -df["position"]}, log=log, baseline="old")
    assert report.winner is None and report.verdict.startswith("No verdict: 1 check failed")
    assert report.html.count("✗ Fail") == 1 and "✓&nbsp;winner" not in report.html
    report = make_report(scores, log=BannerLog(df, policy=policy, check=False), baseline="old")
    assert report.winner is None and "check=False" in report.verdict
