"""Every workaround for another library, each with its reason. Nothing here knows of logs."""

from sklearn_cfd._compat._backends import Part, Stopping, backend_of
from sklearn_cfd._compat._cloning import GRID_PATCH, clonable, grid_patch
from sklearn_cfd._compat._models import (
    bind_columns,
    by_name,
    feature_names,
    fitted_columns,
    gives_margins,
    is_search,
    last_step,
    parts,
    reads_by_name,
    reads_category_codes,
    respond,
    select_features,
    steps_of,
)
