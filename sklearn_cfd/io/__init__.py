"""Turn events, and the logs of other systems, into a table."""

from sklearn_cfd.io._join import join_events
from sklearn_cfd.io._metarank import read_metarank
from sklearn_cfd.io._ubi import read_ubi
from sklearn_cfd.io._vowpal_wabbit import read_vowpal_wabbit

__all__ = ["join_events", "read_metarank", "read_ubi", "read_vowpal_wabbit"]
