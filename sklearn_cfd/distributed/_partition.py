"""The work on one partition. Nothing here knows about Dask."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._errors import BannerError, Findings, MissingIdError
from sklearn_cfd._tables import Table, as_list
from sklearn_cfd._typing import Floats, Ties
from sklearn_cfd.curve import Evidence, Exposure, PositionCurve, Screen, count_slots
from sklearn_cfd.distributed._models import Fitted, alias, common_categories
from sklearn_cfd.impressions import read_impressions
from sklearn_cfd.inspection import SIDES, Totals, by_side, describe_clicks, score_clicks
from sklearn_cfd.log import (
    N_PROBES,
    POLICY,
    REACH,
    Schema,
    View,
    align,
    build,
    judge_log,
    judge_reach,
    partly_shuffled,
)
from sklearn_cfd.metrics import guard_model, leaked_columns, model_scores
from sklearn_cfd.policies import Survey, contexts_of, rank_columns_of
from sklearn_cfd.weighting import reach

_SKETCH = 256


@dataclass(frozen=True)
class Plan:
    schema: Schema
    models: dict[Hashable, Hashable | Fitted]
    sample_weight: Hashable | None
    ties: Ties
    survey: Survey | None = None
    largest_weight: float = 1.0  # of any click, which weights are divided by, as in memory
    categories: dict[Hashable, pd.CategoricalDtype] = field(default_factory=dict)  # of features
    slots: pd.DataFrame | None = None  # under a curve, as count_slots gives them
    curve: PositionCurve | None = None
    response: Floats | None = None

    @property
    def id_columns(self) -> list[Hashable]:
        names = as_list(self.schema.banner) + as_list(self.schema.cluster)
        return names + contexts_of(self.schema.policy)

    @property
    def cluster_columns(self) -> list[str]:
        return [f"cluster{i}" for i in range(len(as_list(self.schema.cluster)))] or ["banner"]


@dataclass(frozen=True)
class Scan:
    """What a first pass learns from a partition's ids, positions and weights."""

    survey: Survey
    largest_weight: float
    # Hashes of some banner ids: the first, the last and the smallest. Two partitions that share
    # one share a banner.
    sample: dict[int, Any]
    categories: dict[Hashable, pd.CategoricalDtype]


@dataclass(frozen=True)
class Notes:
    """What the guards need from some partitions. The placebo sample is bounded, so it is kept."""

    counts: Counter[str]
    placebo: list[pd.DataFrame]
    leaked: set[tuple[int, Hashable]]  # a model's number and a column
    reach_sums: Floats | int = 0

    def __add__(self, other: "Notes") -> "Notes":
        return Notes(
            self.counts + other.counts,
            self.placebo + other.placebo,
            self.leaked | other.leaked,
            self.reach_sums + other.reach_sums,
        )


def scan(frame: pd.DataFrame, plan: Plan, sample_ids: bool) -> Scan:
    table, schema = Table(frame), plan.schema
    position = table.numbers(schema.position)
    lowest, largest = float(np.fmin.reduce(position, initial=np.inf)), 0.0
    if names := [name for name in (plan.sample_weight, schema.value) if name is not None]:
        weight = np.prod([table.numbers(name) for name in names], axis=0)
        # Bad weights are refused later, where their banner is known.
        valid = np.isfinite(weight) & (table.numbers(schema.click) > 0)
        largest = float(weight[valid].max(initial=0))
    sample = {}
    if sample_ids and len(frame):
        ids = frame[as_list(schema.banner)]
        hashes = pd.util.hash_pandas_object(ids, index=False).to_numpy()
        firsts = np.flatnonzero(np.append(True, hashes[1:] != hashes[:-1]))
        smallest = np.argpartition(hashes[firsts], min(_SKETCH, len(firsts) - 1))[:_SKETCH]
        rows = np.append(firsts[smallest], [0, len(frame) - 1])
        known = ids.iloc[rows].notna().all(axis=1).to_numpy()
        examples = ids.iloc[rows[known]].itertuples(index=False, name=None)
        sample = dict(zip(hashes[rows[known]].tolist(), examples, strict=True))
    ranks = {
        name: float(np.fmin.reduce(table.numbers(name), initial=np.inf))
        for name in rank_columns_of(schema.policy)
    }
    survey = Survey(lowest, len(frame), int(np.count_nonzero(~np.isnan(position))), ranks)
    categories = {name: frame[alias(name)].dtype for name in plan.categories}
    return Scan(survey, largest, sample, categories)


def empty_clicks(frame: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    scored = [f"{side}{m}" for m in range(len(plan.models)) for side in SIDES]
    kinds = {"rank": np.int64, "size": np.int64, "weight": float, "square": float}
    kinds |= dict.fromkeys(scored, float)
    if plan.curve is not None:
        names = ["pull"] if plan.response is None else ["pull", "residual"]
        kinds |= {"layout": np.int64, "tilt": float, "tilt_variance": float}
        kinds |= {f"{name}{k}": float for name in names for k in range(len(plan.curve.positions))}
    clicks = {name: np.empty(0, dtype=kind) for name, kind in kinds.items()}
    return _with_clusters(clicks, frame, plan, np.empty(0, np.int64), np.empty(0, np.int64))


def score(frame: pd.DataFrame, plan: Plan) -> tuple[pd.DataFrame, Notes]:
    """One row a click, from a partition of whole banners."""
    if not len(frame):
        return empty_clicks(frame, plan), Notes(Counter(), [], set())
    contents, counts = build(frame, plan.schema, survey=plan.survey)
    if plan.curve is not None:
        evidence = contents.evidence(Screen.of(plan.slots))
        contents = contents.exposed(Exposure(plan.curve, evidence, plan.response))
    given = None if plan.sample_weight is None else frame[plan.sample_weight].array
    rows = align(View(contents), None, None, given)
    view, weight, check = rows.view, rows.click_weight, plan.schema.check
    weight = None if weight is None else weight / plan.largest_weight
    clicks, notes = (
        describe_clicks(view, weight),
        Notes(counts, [], set(), contents.reach_sums if check and plan.curve is None else 0),
    )
    placebo = dict(view.placebo_table) if check else {}
    for probe, sums in enumerate(contents.preference_sums() if check else ()):
        placebo.update(by_side(sums, f" probe {probe}"))
    for number, (name, model) in enumerate(plan.models.items()):
        if isinstance(model, Fitted):
            X = model.features_of(frame, plan.categories)
            values = model_scores(model.estimator, X)
            leaked = leaked_columns(model.estimator, X, plan.schema) if check else []
            notes.leaked.update((number, column) for column in leaked)
        else:
            values = frame[model]
        values = rows.scores(values, f"Model {name!r}")
        clicks.update(score_clicks(view, values, weight, number))
        if check:
            placebo.update(by_side(view.placebo_sums(values), number))
    if check:
        counts["unshuffled"] = int((~view.shuffled[view.pairs.banner]).sum())
        pairs = view.placebo.pairs
        notes.placebo.append(
            _with_clusters(placebo, frame, plan, view.placebo.rows[pairs.clicked], pairs.banner)
        )
    table = _with_clusters(clicks, frame, plan, view.pairs.clicked, view.pairs.banner)
    return table[empty_clicks(frame, plan).columns], notes


def survey_slots(frame: pd.DataFrame, plan: Plan) -> pd.DataFrame | None:
    if not len(frame):
        return None
    assert plan.survey is not None
    return count_slots(read_impressions(Table(frame), plan.schema, plan.survey.lowest_position))


def curve_evidence(frame: pd.DataFrame, plan: Plan) -> Evidence | None:
    if not len(frame):
        return None
    contents, _ = build(frame, replace(plan.schema, check=False), survey=plan.survey)
    return contents.evidence(Screen.of(plan.slots))


def _with_clusters(
    clicks: dict[str, Any], frame: pd.DataFrame, plan: Plan, rows: np.ndarray, banner: np.ndarray
) -> pd.DataFrame:
    ids = [frame[name].iloc[rows].array for name in as_list(plan.schema.cluster)] or [banner]
    return pd.DataFrame(clicks | dict(zip(plan.cluster_columns, ids, strict=True)), copy=False)


def tally(clicks: pd.DataFrame, plan: Plan) -> Totals:
    """Totals, from the clicks of whole clusters."""
    return Totals.of(clicks, _clusters(clicks, plan), len(plan.models), plan.ties, plan.curve)


def _clusters(clicks: pd.DataFrame, plan: Plan) -> np.ndarray:
    return Table(clicks).ids(plan.cluster_columns)[0] if len(clicks) else np.empty(0, np.int64)


def judge(notes: Notes, plan: Plan) -> tuple[Findings, list[float]]:
    """What the guards say of the whole log, and each model's placebo."""
    if not plan.schema.check:
        return judge_log(notes.counts, None, None), []
    joined = pd.concat(notes.placebo, keys=range(len(notes.placebo)), names=["partition", None])
    table = {name: column.to_numpy() for name, column in joined.items()}
    table["cluster"] = _clusters(joined, plan)
    if not as_list(plan.schema.cluster):  # each partition numbers its own banners
        table["cluster"] = table["cluster"] * len(notes.placebo) + joined.index.codes[0]

    def sums(suffix: object) -> np.ndarray:
        return np.array([table[f"{side}{suffix}"] for side in SIDES])

    findings = judge_log(
        notes.counts, table, np.array([sums(f" probe {p}") for p in range(N_PROBES)])
    )
    if plan.schema.claims_all_shuffled and notes.counts["unshuffled"]:
        findings[POLICY].append(
            partly_shuffled(notes.counts["unshuffled"] / notes.counts["clicks"])
        )
    if plan.curve is None:
        findings[REACH] = judge_reach(reach(np.asarray(notes.reach_sums)))
    placebos = []
    for number, name in enumerate(plan.models):
        leaked = sorted((column for model, column in notes.leaked if model == number), key=str)
        placebos.append(
            guard_model(findings, f"model {name!r}", table, sums(number), leaked, len(plan.models))
        )
    return findings, placebos


def missing_ids(frame: pd.DataFrame, plan: Plan) -> list[MissingIdError | None]:
    """One entry for each id column."""
    errors: list[MissingIdError | None] = []
    for name in plan.id_columns:
        try:
            Table(frame).ids([name])
            errors.append(None)
        except MissingIdError as error:
            errors.append(error)
    return errors


def diagnose(frame: pd.DataFrame, plan: Plan) -> tuple[BannerError, pd.DataFrame] | None:
    """A partition's first fault, and the rows of the first banner that has it."""
    try:
        score(frame, replace(plan, curve=None))
    except BannerError as error:
        codes, ids = Table(frame).ids(plan.schema.banner)
        return error, frame[codes == ids.get_loc(error.first)]
    return None


def merge(first: BannerError, errors: Iterable[BannerError]) -> BannerError:
    count = sum(error.count for error in errors if error.cause == first.cause)
    return type(first)(first.cause, first.first, count, first.fix)


def with_survey(plan: Plan, scans: list[Scan]) -> Plan:
    if not sum(part.survey.n_rows for part in scans):
        raise ValueError("The table has no rows, so the log has no usable pair.")
    seen: set[int] = set()
    for part in scans:
        for key in seen & part.sample.keys():
            banner = part.sample[key]
            raise ValueError(
                f"Banner {banner[0] if len(banner) == 1 else banner!r} has rows in more than one "
                "partition. Leave partitioned_by_banner=False, so that they are brought together."
            )
        seen |= part.sample.keys()
    lowest = min(part.survey.lowest_position for part in scans)
    n_rows, n_shown = np.sum([[s.survey.n_rows, s.survey.n_shown] for s in scans], axis=0).tolist()
    ranks = {
        name: min(s.survey.lowest_ranks[name] for s in scans)
        for name in scans[0].survey.lowest_ranks
    }
    categories = {
        name: common_categories(
            name, [s.categories[name] for s in scans if s.survey.n_rows], plan.models
        )
        for name in plan.categories
    }
    return replace(
        plan,
        survey=Survey(lowest, n_rows, n_shown, ranks),
        largest_weight=max(s.largest_weight for s in scans) or 1,
        categories=categories,
    )
