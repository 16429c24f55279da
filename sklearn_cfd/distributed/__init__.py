"""Compare models on a Dask DataFrame. Needs the ``dask`` extra."""

from sklearn_cfd.distributed._compare import compare_models
from sklearn_cfd.distributed._report import make_report

__all__ = ["compare_models", "make_report"]
