"""Read columns, ids and labels from any data frame. Nothing here knows of banners."""

from sklearn_cfd._tables._ids import encode
from sklearn_cfd._tables._labels import Labels, is_counter, labels_of
from sklearn_cfd._tables._table import (
    Table,
    as_list,
    as_numbers,
    as_real,
    as_series,
    column_names,
    n_rows,
    take,
)
