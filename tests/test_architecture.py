"""Rules of the source that import-linter cannot hold."""

import ast
from collections import Counter
from pathlib import Path

import latentrank as lr
from latentrank._base.storage import CLASSES
from latentrank.inference import _specials
from latentrank.inference._model import Model

SOURCES = sorted(Path(lr.__file__).parent.rglob("*.py"))


def private_reaches(source):
    """The lines that read or set a private attribute of an object other than their own."""
    return [
        node.lineno
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith("__")
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]


def test_the_count_of_reaches_sees_them():
    assert private_reaches("self._a\nself.model._b\nterm._c = 1\nx.__name__") == [2, 3]


def test_objects_keep_to_their_own_private_names():
    found = [
        f"{path.name}:{line}"
        for path in SOURCES
        for line in private_reaches(path.read_text(encoding="utf-8"))
    ]
    assert len(SOURCES) > 50
    assert len(found) <= 10, found


def test_only_the_core_is_imported_from_the_top_of_the_package():
    root = Path(lr.__file__).parent
    imported = set()
    for path in set(SOURCES) - {root / "__init__.py"}:
        depth = len(path.relative_to(root).parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {name.name for name in node.names if "latentrank" in name.name}
            elif isinstance(node, ast.ImportFrom) and (
                node.module == "latentrank" or (node.module is None and node.level == depth)
            ):
                imported |= {name.name for name in node.names}
    assert imported == {"_core"}


def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in SOURCES]
    names = Counter(n.name for tree in trees for n in ast.walk(tree) if isinstance(n, ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []


def test_no_folder_has_over_25_files():
    root = Path(__file__).parents[1]
    files = [
        path
        for top in ("python", "cpp", "tests", "benchmarks", "docs")
        for path in (root / top).rglob("*.*")
        if path.suffix not in (".pyc", ".so") and "_build" not in path.parts
    ]
    counts = Counter(path.parent for path in files)
    assert len(counts) > 30
    assert {folder: count for folder, count in counts.items() if count > 25} == {}


def test_the_table_of_special_terms_names_only_models():
    assert set(_specials._TAKEN) <= {
        name for name, kind in CLASSES.items() if issubclass(kind, Model)
    }
