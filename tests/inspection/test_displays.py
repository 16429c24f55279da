import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from sklearn_cfd import (
    MetricAgreementDisplay,
    ModelComparisonDisplay,
    PolicyCheckDisplay,
    PositionBiasDisplay,
)

# Matplotlib would raise if it read this as a formula.
NOT_MATH = r"$\nonsense{$"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_position_bias(traffic):
    df, log = traffic[:2]
    wanted = df["banner"] < 700
    display = PositionBiasDisplay.from_log(log[wanted], color="red")
    df = df[wanted]
    rates = df.groupby([df.groupby("banner")["click"].transform("size"), "position"])[
        "click"
    ].mean()
    for line, size in zip(display.ax_.lines, (3, 6), strict=True):
        assert_allclose(line.get_ydata(), rates[size])
        assert (line.get_label(), line.get_color()) == (str(size), "red")


def test_metric_agreement():
    ax = pyplot.subplots()[1]
    first, second = {"a": 1, "b": 2, "c": 3}, {"c": 5, "a": 4, "b": 6}
    display = MetricAgreementDisplay.from_metrics(first, second, metric_name=NOT_MATH, ax=ax)
    display.figure_.canvas.draw()
    assert display.spearman_ == pytest.approx(0.5)
    assert ax.collections[0].get_offsets().tolist() == [[1, 4], [2, 6], [3, 5]]
    with pytest.raises(ValueError, match="not all equal"):
        MetricAgreementDisplay([1, 2], [3, 3])
    with pytest.raises(ValueError, match="different models"):
        MetricAgreementDisplay.from_metrics(first, {"a": 1})


def test_model_comparison(traffic):
    df, log = traffic[:2]
    display = ModelComparisonDisplay.from_predictions(
        {"truth": df["relevance"], NOT_MATH: df["x7"]}, log=log
    )
    display.figure_.canvas.draw()
    assert [label.get_text() for label in display.ax_.get_yticklabels()] == [NOT_MATH, "truth"]
    bar = display.ax_.collections[0].get_segments()[1][:, 0]
    assert_allclose(bar, display.comparison.models.loc["truth", ["ci_low", "ci_high"]])


def test_policy_check(traffic):
    display = PolicyCheckDisplay.from_log(traffic[1])
    top = display.check.placement.query("rank == 0 and n_products >= 30")
    assert_allclose(display.ax_.lines[1].get_xydata(), top[["declared", "observed"]])
