"""Every public name describes its parameters and its result, and shows an example."""

import inspect

import pytest
from numpydoc.docscrape import NumpyDocString

import sklearn_cfd as cfd

PUBLIC = {
    f"{module.__name__}.{name}": thing
    for module in (cfd, cfd.datasets, cfd.distributed, cfd.io)
    for name in module.__all__
    if callable(thing := getattr(module, name))
}
# scikit-learn and the log call these, and users do not. Their classes' examples do for them.
CALLBACKS = {
    "could_have_shown",
    "prefix_probabilities",
    "product_histories",
    "had_more_candidates",
    "product_preferences",
    "product_probabilities",
    "record_columns",
    "serve_requests",
    "unconditional_probabilities",
    "__call__",
    "get_metadata_routing",
    "rank_probabilities",
    "sample_orderings",
    "set_score_request",
}


def faults(thing, is_method=False):
    doc = NumpyDocString(inspect.getdoc(thing) or "")
    found = [] if any(doc["Summary"]) else ["no summary"]
    if isinstance(thing, property):
        return found
    described = {
        name.strip("* ") for p in doc["Parameters"] if p.desc for name in p.name.split(",")
    }
    # Only the log makes a batch, and a warning takes what any warning does.
    if thing not in (cfd.Banners, cfd.ReliabilityWarning):
        signature = inspect.signature(thing)
        found += sorted(described ^ (set(signature.parameters) - {"self"}))
        if not isinstance(thing, type) and signature.return_annotation is not None:
            found += [] if any(r.desc for r in doc["Returns"] + doc["Yields"]) else ["no Returns"]
    return found + ([] if is_method or doc["Examples"] else ["no example"])


def test_the_check_finds_faults():
    def function(a, b) -> int:
        """Summary.

        Parameters
        ----------
        a : int
        c : int
            Gone.
        """

    assert faults(function) == ["a", "b", "c", "no Returns", "no example"]


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring(name):
    thing = PUBLIC[name]
    assert not faults(thing)
    ours = [
        base for base in getattr(thing, "__mro__", ()) if base.__module__.startswith("sklearn_cfd")
    ]
    for key in {key for base in ours for key in vars(base) if key[0] != "_" or key == "__call__"}:
        member = getattr(thing, key)
        if getattr(member, "__module__", "").startswith("sklearn."):
            continue  # scikit-learn writes these
        if callable(member) or isinstance(member, property):
            assert not faults(member, is_method=True), key
        if callable(member) and key not in CALLBACKS:
            assert ">>>" in inspect.getdoc(member) or f".{key}(" in thing.__doc__, key
