"""Put a log together: what happened, how it was drawn, and how it is weighed."""

from copy import deepcopy
from typing import Any

from sklearn_cfd._sums import Sums
from sklearn_cfd._tables import Table, as_real, column_names
from sklearn_cfd.impressions import read_impressions
from sklearn_cfd.policies import WholeLog, record, require_ranks
from sklearn_cfd.views._contents import Contents
from sklearn_cfd.views._schema import Schema


def build(
    data: Any, schema: Schema, verbose: bool = False, whole: WholeLog | None = None
) -> tuple[Contents, Sums]:
    """The contents, short of a curve; and the counts for ``require_usable``."""
    schema = deepcopy(schema)
    table = Table(data)
    require_ranks(schema.policy, column_names(data) or list(data))
    table.require(schema.columns)
    impressions = read_impressions(table, schema, whole.lowest_position if whole else None)
    drawing = record(
        schema.policy,
        table,
        impressions,
        schema.shuffled,
        schema.resample,
        schema.impossible,
        schema.n_jobs,
        schema.tol,
        whole,
    )
    share = len(impressions.click) / whole.n_rows if whole else 1
    counts = as_real(table.column(schema.click), "")[impressions.click]
    contents = Contents(schema, impressions, drawing, share, counts)
    contents.n_clicks_of_log = whole.n_clicks if whole else None
    pairs = contents.weighed(schema.weighting, verbose and schema.position_curve is None)
    skipped = 0 if drawing.skipped is None else int(drawing.skipped[pairs.banner].sum())
    return contents, {"clicks": len(pairs.rank), "skipped": skipped, "usable": pairs.has_usable()}


def require_usable(counts: Sums) -> None:
    if not counts["clicks"]:
        raise ValueError("The log has no usable pair: it has no clicks. Check the click column.")
    if counts["skipped"] == counts["clicks"]:
        raise ValueError(
            "The log has no usable pair: the policy could not have shown any clicked banner. Check "
            "its columns."
        )
    if not counts["usable"]:
        raise ValueError(
            "The log has no usable pair: no fresh draw would put another product at a clicked "
            "rank, because the policy is deterministic or the clicked banners show one product. "
            "Randomise the order; or mark a shuffled slice with shuffled=; or, where products move "
            "between banners or you know the exposures, pass position_curve. If an A/B test logged "
            "only each banner's own arm, use Repeated(['query', 'experiment'], 'product'), or "
            "record every ranker's rank of each shown product."
        )
