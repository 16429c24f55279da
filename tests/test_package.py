import ast
import doctest
import importlib
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import sklearn_cfd

PACKAGE = Path(sklearn_cfd.__file__).parent
SOURCES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))
LAYERS = [
    {"_typing", "_cache"},
    {"_errors", "_arrays", "_sums"},
    {"_kernels", "_tables", "_statistics", "_plotting", "_formats"},
    {"_compat"},
    {"impressions"},
    {"policies"},
    {"weighting"},
    {"curve"},
    {"views"},
    {"guards"},
    {"log"},
    {"metrics"},
    {"model_selection", "learning", "inspection"},
    {"lift"},
    {"report"},
    {"datasets", "distributed", "io", "planning"},
]


def imports(source):
    for node in ast.walk(ast.parse((PACKAGE / source).read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


def test_imports_point_one_way_and_use_public_scikit_learn_names():
    level = {name: number for number, names in enumerate(LAYERS) for name in names}
    for source in SOURCES:
        own = source.parts[0].removesuffix(".py")
        for top, *parts in imports(source):
            if top == "sklearn":
                assert not any(part.startswith("_") for part in parts), source
            elif top == "sklearn_cfd" and own != "__init__":
                assert parts[0] == own or level[parts[0]] < level[own], source


def test_subpackages_import_each_other_through_their_init():
    for source in SOURCES:
        for top, *parts in imports(source):
            if top == "sklearn_cfd" and parts[0] != source.parts[0]:
                assert len(parts) <= 2, f"{source} reaches into {'.'.join(parts)}"


def test_the_tests_mirror_the_package():
    tested = {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")}
    assert tested - {"stored"} == {source.parts[0] for source in SOURCES if source.parts[1:]}


def foreign_private_names(trees):
    """The private names that a package's modules read or import, but do not define."""
    defined, read = set(), set()
    for node in (node for tree in trees for node in ast.walk(tree)):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            own = isinstance(node.ctx, ast.Store) and getattr(node.value, "id", "") == "self"
            (defined if own else read).add(node.attr)
        elif isinstance(node, ast.ImportFrom) and node.module.count(".") > 1:
            read.update(alias.name for alias in node.names)
    return {name for name in read - defined if name[0] == "_" and not name.endswith("__")}


def test_no_package_reads_the_private_names_of_another():
    assert foreign_private_names([ast.parse("log._view.pairs")]) == {"_view"}
    packages = {}
    for source in SOURCES:
        tree = ast.parse((PACKAGE / source).read_text(encoding="utf-8"))
        packages.setdefault(source.parts[0], []).append(tree)
    for name, trees in packages.items():
        # Python and Dask document these two.
        assert foreign_private_names(trees) <= {"_getframe", "_meta"}, name


def test_importing_loads_no_extra(tmp_path):
    # pandas itself loads PyArrow where it is installed.
    code = (
        "import sys, pandas; before = set(sys.modules); import sklearn_cfd; "
        "print(*set(sys.modules) - before)"
    )
    loaded = set(
        subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    )
    extras = {
        "catboost",
        "dask",
        "distributed",
        "lightgbm",
        "matplotlib",
        "optuna",
        "polars",
        "pyarrow",
        "tqdm",
        "xgboost",
    }
    assert "sklearn_cfd" in loaded and not loaded & extras


@pytest.mark.parametrize(
    "source", [s for s in SOURCES if ">>>" in (PACKAGE / s).read_text(encoding="utf-8")], ids=str
)
def test_docstring_examples(source):
    module = importlib.import_module(".".join(("sklearn_cfd", *source.with_suffix("").parts)))
    result = doctest.testmod(module)
    pyplot.close("all")
    assert result.attempted and not result.failed
