"""A policy that counts over a context needs all of that context's banners in one partition."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sklearn_cfd._sums import ByCluster, Sums
from sklearn_cfd._tables import as_list
from sklearn_cfd._typing import Ints
from sklearn_cfd.distributed._graph import each, shuffle, total
from sklearn_cfd.distributed._ids import hash_ids
from sklearn_cfd.policies import contexts_of, group_keys
from sklearn_cfd.views import Schema

_GROUP = "sklearn_cfd group"


def shuffle_by_context(frame: Any, schema: Schema) -> Any:
    ids = list(dict.fromkeys(as_list(schema.banner)))
    read = {*ids, *schema.policy.columns, *contexts_of(schema.policy)}
    needed = [name for name in frame.columns if name in read]
    keys = total(each(frame[needed].to_delayed(), _groups_of_banners, schema), regroup=True)
    meta = frame._meta.assign(**{_GROUP: np.zeros(0, dtype=np.uint64)})
    if keys["strays"]:
        # A banner with two contexts must stay whole too, to be judged as it is in memory.
        frame = shuffle(frame, ids)
    with_group = partial(_with_group, schema=schema, has_strays=bool(keys["strays"]))
    return shuffle(frame.map_partitions(with_group, meta=meta), [_GROUP])


def _groups_of_banners(frame: pd.DataFrame, schema: Schema) -> Sums:
    banner = hash_ids(frame, as_list(schema.banner))
    group = group_keys(schema.policy, frame, schema.banner)
    new = np.ones(len(frame), dtype=bool)
    new[1:] = (banner[1:] != banner[:-1]) | (group[1:] != group[:-1])
    return {"strays": ByCluster(_count_strays, banner[new], {"group": group[new]})}


def _count_strays(banner: Ints, columns: dict) -> int:
    """The rows that would not go where another row of their banner goes."""
    some = np.zeros_like(columns["group"])
    some[banner] = columns["group"]
    return int(np.count_nonzero(some[banner] != columns["group"]))


def _with_group(frame: pd.DataFrame, schema: Schema, has_strays: bool) -> pd.DataFrame:
    group = group_keys(schema.policy, frame, schema.banner)
    if has_strays:
        banner = pd.factorize(hash_ids(frame, as_list(schema.banner)))[0]
        shown = frame[schema.position].notna().to_numpy()
        of_banner = np.zeros_like(group)
        of_banner[banner[shown]] = group[shown]
        group = of_banner[banner]
    return frame.assign(**{_GROUP: group})
