"""Compare models on a Dask DataFrame. Needs the ``dask`` extra."""

from sklearn_cfd.distributed._compare import compare_models

__all__ = ["compare_models"]
