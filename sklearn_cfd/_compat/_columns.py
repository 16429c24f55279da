"""Find a model's columns by name. LightGBM reads them by position, and so can XGBoost.

An exported model carries this file's source, so that it needs no more than its own libraries.
Import only from the standard library here.
"""

import re
from collections.abc import Callable, Hashable, Sequence
from typing import Any


def match_columns(
    names: Sequence[Any], available: Sequence[Hashable], respelled: bool = False
) -> list[Any]:
    """The column behind each of a model's feature names, or None where there is none.

    The boosters store every name as text, and LightGBM "unit price" as "unit_price". So if the
    names are ``respelled``, even a column of that very name may be the wrong one.
    """
    spellings: dict[Hashable, list[Hashable]] = {}
    for column in available:
        text = " ".join(map(str, column)) if isinstance(column, tuple) else str(column)
        for spelling in {column, text, re.sub(r"\s", "_", text)}:
            spellings.setdefault(spelling, []).append(column)
    columns = []
    for name in names:
        found = spellings.get(name, [None])
        if len(found) > 1 and (respelled or name not in found):
            raise ValueError(
                f"The model's feature {name!r} could be any of the columns {found}. Pass only the "
                "model's own columns."
            )
        columns.append(found[0] if len(found) == 1 else name)
    return columns


def select_columns(
    X: Any, names: Sequence[Any], may_lack: bool = False, respelled: bool = False
) -> Any:
    """The named columns of a table, in order. Input that has no names stays as it is.

    With ``may_lack``, so does a table that lacks some and is too wide or narrow to be misread.
    """
    is_arrow = type(X).__module__.startswith("pyarrow")
    available = list(getattr(X, "column_names" if is_arrow else "columns", ()))
    if not names or available == list(names):
        return X
    columns = match_columns(names, available, respelled)
    missing = [name for name, column in zip(names, columns, strict=True) if column is None]
    if not missing:
        return X.select(columns) if is_arrow else X[columns]
    if available == list(range(len(available))) or (may_lack and len(available) != len(names)):
        return X
    raise ValueError(
        f"X lacks {len(missing)} of the model's {len(names)} feature names: {missing[:10]}. Add "
        "those columns, or rename yours. To read them by position, pass a NumPy array."
    )


class ByName:
    """Call a function on a table's named columns. It pickles by value, as ``source``."""

    def __init__(self, source: str, function: Callable[..., Any] | None, **selection: Any) -> None:
        self.source = source
        self.function = function
        self.selection = selection

    def __call__(self, *args: Any, **options: Any) -> Any:
        X, *rest = args or [options.pop("X" if "X" in options else "data")]
        X = select_columns(X, **self.selection)
        return X if self.function is None else self.function(X, *rest, **options)

    def __reduce__(self) -> tuple[Any, ...]:
        # Unlike cloudpickle's bytecode, source loads under any version of Python.
        state = {"source": self.source, "function": self.function, **self.selection}
        namespace = {"__name__": "exported_columns", "state": state}
        return eval, ("exec(state['source'], globals()) or ByName(**state)", namespace)
