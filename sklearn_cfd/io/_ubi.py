"""OpenSearch's User Behavior Insights (UBI)."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import pandas as pd

from sklearn_cfd.io import _fields
from sklearn_cfd.io._fields import as_id, read_id, read_part, read_time
from sklearn_cfd.io._join import join_events
from sklearn_cfd.io._lines import Event, Path, check_size, read_lines
from sklearn_cfd.io._losses import Losses

_FIRST = ["banner", "position", "product", "click", "user", "time"]
_HITS = ["query_response_hit_ids", "query_response_object_ids", "query_response_objects_ids"]
_ROW = ["query_id", "response", "session", "product", "position", "time", "context"]


def read_ubi(
    path: Path | Iterable[Path],
    *,
    click: str | Iterable[str] = ("click", "click_through"),
    application: str | None = None,
) -> pd.DataFrame:
    """Read User Behavior Insights queries and events into one row for each list and product.

    A list is a query's hit ids. Only a query with none falls back on its impression events, which
    may miss the rows that were never scrolled into view; if they skip a position, the list is
    dropped. Where one ``query_id`` has several lists, or a click has no ``query_id``, the click
    goes to its client's latest earlier list that holds the product. What was dropped is counted as
    in :func:`join_events`. A line may hold 16 MiB, and the table 10,000 columns and 2**30 cells.

    Parameters
    ----------
    path : path or list of paths
        JSON documents, one a line, in UTF-8, gzipped or not: bare, as search hits, or for the bulk
        API. Queries and events may share a file.
    click : str or list of str
        The values of ``action_name`` that count as a click.
    application : str, optional
        Leave out the documents of other applications.

    Returns
    -------
    DataFrame
        ``banner`` (the ``query_id``, with ``#2`` and so on for its later lists), ``position`` (from
        0), ``product``, ``click``, ``user`` (the client) and ``time``. Then, where there are any,
        ``query``, ``application``, and the query's attributes as ``query.<name>``.

    Examples
    --------
    >>> import json, pathlib, tempfile
    >>> documents = [
    ...     dict(query_id="q", user_query="tea", query_response_hit_ids=["7", "8"]),
    ...     dict(query_id="q", action_name="click", event_attributes={"object": {"object_id": 8}}),
    ... ]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "ubi.ndjson")
    ...     _ = path.write_text("\\n".join(map(json.dumps, documents)))
    ...     read_ubi(path)[["banner", "position", "product", "click", "query"]]
      banner  position product  click query
    0      q         0       7      0   tea
    1      q         1       8      1   tea
    """
    documents = _Documents(_fields.click_names(click), application)
    read_lines(path, documents.add)
    rows, contexts = documents.showings()
    if not rows:
        raise ValueError(
            f"No UBI query has hit ids or impression events. Record {_HITS[0]!r}, and read the "
            f"queries with the events. The applications are {sorted(documents.applications)}."
        )
    _fields.require_clicks(documents.actions, documents.click)
    shown = _fields.as_frame(rows, _ROW).astype(
        {"response": int, "position": float, "context": int}
    )
    clicks = _fields.as_frame(documents.placed_clicks(), [*_ROW[:4], "time"])
    _fields.check_zones(shown, clicks[clicks["response"].isna()], ["session"])
    table = join_events(
        shown, clicks, banner=["query_id", "response"], session="session", time="time"
    )
    later = "#" + table["response"].astype(str)
    table["banner"] = table["query_id"] + later.where(table["response"] > 1, "")
    documents.losses.counts.update(table.attrs["dropped"])
    table = _without_holes(table, documents.losses)
    context = pd.DataFrame(contexts).take(table["context"]).reset_index(drop=True)
    names = sorted(context.columns.difference(_FIRST), key=lambda name: (name != "query", name))
    names += list(table.filter(["page", "page_offset"]))
    result = pd.concat([table, context], axis=1).reindex(columns=_FIRST + names)
    result.attrs["dropped"] = documents.losses.as_dict()
    return result


class _Documents:
    def __init__(self, click: list[str], application: str | None) -> None:
        self.click = click
        self.application = application
        # By query id. A request and its responses may be separate documents.
        self.contexts: dict[str | None, Event] = defaultdict(dict)
        self.lists: dict[str | None, list[tuple[Event, list[Any]]]] = defaultdict(list)
        self.clients: dict[str | None, list[str | None]] = defaultdict(list)
        self.n_lists: Counter[str | None] = Counter()
        self.impressions: list[tuple[str | None, Event, str | None, int | None]] = []
        self.clicks: list[tuple[str | None, Event, str | None]] = []
        self.actions: Counter[str] = Counter()
        self.losses = Losses()
        self.applications: set[str] = set()
        self.columns = set(_FIRST)
        self.n_rows = 0

    def add(self, number: int, document: Event) -> None:
        if document.keys() in ({"index"}, {"create"}):  # the bulk API's line before a document
            return
        document = read_part(document, "_source", dict) or document
        action = read_id(document, "action_name")
        if action is None and not document.keys() & {"query_id", "user_query"}:
            raise ValueError("not a UBI document, which has an 'action_name' or a 'query_id'.")
        application = read_id(document, "application")
        self.applications.update([application] if application else [])
        if self.application is not None and application not in (None, self.application):
            return
        if action not in (None, "impression"):
            self.actions[action] += 1
        if action not in (None, "impression", *self.click):
            return
        query = read_id(document, "query_id")
        context = {
            "user": read_id(document, "client_id") or read_id(document, "user_id"),
            "time": read_time(document),
            "query": document.get("user_query"),
            "application": application,
        }
        for name, value in read_part(document, "query_attributes", dict).items():
            context[f"query.{name}"] = value
        context = {name: value for name, value in context.items() if value is not None}
        self.columns.update(context)
        if action is None:
            self._add_query(document, query, context)
        else:
            attributes = read_part(document, "event_attributes", dict)
            product = read_id(read_part(attributes, "object", dict), "object_id")
            if action in self.click:
                self.clicks.append((query, context, product))
            else:
                self.impressions.append((query, context, product, _ordinal(attributes)))
        check_size(self.n_rows + len(self.impressions), len(self.columns))

    def _add_query(self, document: Event, query: str | None, context: Event) -> None:
        query = query or read_id(document, "query_response_id")
        if query is not None:
            self.contexts[query] = context | self.contexts[query]
        for key in _HITS:
            if hits := [as_id(hit, key) for hit in read_part(document, key, list)]:
                self.lists[query].append((context, hits))
                self.n_rows += len(hits)
                break

    def showings(self) -> tuple[list[tuple[Any, ...]], list[Event]]:
        """The rows of ``_ROW``, and the contexts that they number."""
        rows: list[tuple[Any, ...]] = []
        contexts: list[Event] = []

        def add(query: str | None, response: int, context: Event, slots: Iterable[Any]) -> None:
            # With no client, a query's several lists make a session.
            session = context.get("user", query if query in self.lists else None)
            time = context.pop("time", None)
            rows.extend((query, response, session, p, k, time, len(contexts)) for k, p in slots)
            contexts.append(context)
            self.clients[query].append(session)
            self.n_lists[query] = max(self.n_lists[query], response)

        for query, lists in self.lists.items():
            # A list repeats if it is its client's latest, or a copy that has the same time.
            latest: dict[str | None, tuple[list[Any], int]] = {}
            copies: dict[tuple[Any, ...], int] = {}
            for own, hits in sorted(lists, key=lambda pair: pair[0].get("time", 0)):
                context = self.contexts[query] | own
                user = context.get("user")
                before, response = latest.get(user, ([], 0))
                if hits != before:
                    response = self.n_lists[query] + 1
                if "time" in own:
                    response = copies.setdefault((user, own["time"], *hits), response)
                latest[user] = hits, response
                add(query, response, context, enumerate(hits))
        # The format does not say whether ordinals count from 0 or 1, and a release may change it.
        tops: dict[str | None, int] = {}
        for query, *_, ordinal in self.impressions:
            if ordinal is not None:
                tops[query] = min(tops.get(query, ordinal), ordinal)
        usual = min([1, *tops.values()])
        for query, own, product, ordinal in self.impressions:
            if query is not None and query in self.lists:
                self.losses.counts["impressions of queries that have hit ids"] += 1
                continue
            if ordinal is not None:
                ordinal -= tops[query] if tops[query] <= 1 else usual
            add(query, 1, self.contexts[query] | own, [(ordinal, product)])
        return rows, contexts

    def placed_clicks(self) -> list[tuple[Any, ...]]:
        """A click names its list only if its query has no other."""
        rows = []
        for query, context, product in self.clicks:
            client = context.get("user")
            if query is not None and self.clients[query] and client not in self.clients[query]:
                client = self.clients[query][0]
            response = 1 if query is not None and self.n_lists[query] <= 1 else None
            rows.append((query, response, client, product, context.get("time")))
        return rows


def _without_holes(table: pd.DataFrame, losses: Losses) -> pd.DataFrame:
    """Impression events skip the rows that were scrolled past."""
    number, ids = pd.factorize(table["banner"])
    positions = table["position"].groupby(number)
    lost = (positions.max() >= positions.size()).to_numpy()
    fix = f"Record {_HITS[0]!r} with each query. If those slots held ads, use join_events."
    losses.drop_banners(lost, number, ids.__getitem__, "whose impressions skip a position", fix)
    losses.counts["clicks in dropped banners"] += int(table["click"][lost[number]].sum())
    return table[~lost[number]].reset_index(drop=True)


def _ordinal(attributes: Event) -> int | None:
    ordinal = read_part(attributes, "position", dict).get("ordinal")
    if isinstance(ordinal, dict):  # up to version 1.2
        ordinal = ordinal.get("index")
    if ordinal is not None and not re.fullmatch(r"\d{1,9}(\.0)?", str(ordinal)):
        raise ValueError(f"'ordinal' holds {ordinal!r:.40}, but must be a whole number from 0.")
    return None if ordinal is None else int(float(ordinal))
