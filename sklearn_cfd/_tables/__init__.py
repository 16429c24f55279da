"""Read columns, ids and labels from any data frame. Nothing here knows of banners."""

from sklearn_cfd._tables._ids import encode, factorize
from sklearn_cfd._tables._labels import Labels, is_counter, labels_of
from sklearn_cfd._tables._numbers import as_numbers, as_real, as_scores, exact_integers
from sklearn_cfd._tables._series import as_series
from sklearn_cfd._tables._table import Table, as_list, column_names, is_list, n_rows, take
