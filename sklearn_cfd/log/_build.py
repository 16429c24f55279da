"""Put a log together: what happened, how it was drawn, and how it is weighed."""

from collections import Counter
from copy import deepcopy
from typing import Any

from sklearn_cfd._tables import Table, as_real
from sklearn_cfd.impressions import read_impressions
from sklearn_cfd.log._contents import Contents
from sklearn_cfd.log._guards import CURVE, POLICY, judge_log
from sklearn_cfd.log._schema import Schema
from sklearn_cfd.policies import Survey, record
from sklearn_cfd.weighting import counterfactual, even, weigh


def build(
    data: Any, schema: Schema, verbose: bool = False, survey: Survey | None = None
) -> tuple[Contents, Counter[str]]:
    """The contents, and the counts by which ``judge_log`` judges them."""
    schema = deepcopy(schema)
    table = Table(data)
    table.require(schema.columns)
    impressions = read_impressions(table, schema, survey.lowest_position if survey else None)
    drawing = record(
        schema.policy,
        table,
        impressions,
        schema.shuffled,
        schema.resample,
        schema.impossible,
        schema.n_jobs,
        schema.tol,
        survey,
    )
    plain = schema.position_curve is None
    pairs = weigh(impressions, drawing.law, counterfactual if plain else even, verbose and plain)
    contents = Contents(schema, impressions, drawing, pairs)
    counts = Counter(clicks=len(pairs.clicked), usable=int(pairs.has_usable()))
    if drawing.skipped is not None:
        counts["skipped"] = int(drawing.skipped[pairs.banner].sum())
    if schema.check:
        counts += contents.sample_placebo(survey)
        if drawing.recorded.doubtful is not None:
            counts["doubtful"] = int(drawing.recorded.doubtful[pairs.banner].sum())
        if schema.value is None:
            given = as_real(table.column(schema.click), "")[pairs.clicked]
            counts["fractional"] = int((given % 1 != 0).sum()) if given.dtype.kind == "f" else 0
    return contents, counts


def build_whole(data: Any, schema: Schema, verbose: bool) -> Contents:
    """A whole log, judged, and with its curve."""
    contents, counts = build(data, schema, verbose)
    placebo = (contents.placebo_table, contents.preference_sums()) if schema.check else (None, None)
    contents.findings.update(judge_log(counts, *placebo))
    if schema.check:
        contents.findings[POLICY].extend(contents.drawing.recorded.warnings)
    if schema.position_curve is None:
        return contents
    exposure, warnings = contents.expose(schema.position_curve, verbose)
    if schema.check:
        contents.findings[CURVE] = warnings
    return contents.exposed(exposure)
