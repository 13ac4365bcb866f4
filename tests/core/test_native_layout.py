"""The folders of cpp/ include one another in one direction, and only bindings/ knows Python."""

import re
from pathlib import Path

import pytest

CPP = Path(__file__).parents[2] / "cpp"

#: A folder may include from itself and from the lines above it.
LAYERS = [
    {"common"},
    {"order"},
    {"sampling"},
    {"statistics"},
    {"boxes", "permutation", "ranking", "survival"},
    {"bindings"},
]
FOLDERS = sorted(set().union(*LAYERS))


def includes(folder):
    """Pairs of a file and a name that it includes, with the name's quotes or angle brackets."""
    found = [
        (path.name, name)
        for path in sorted((CPP / folder).rglob("*.[ch]pp"))
        for name in re.findall(r"^\s*#\s*include\s*(\S+)", path.read_text("utf-8"), re.MULTILINE)
    ]
    assert found
    return found


def test_every_folder_has_a_layer():
    assert sorted(path.name for path in CPP.glob("[!.]*")) == FOLDERS


@pytest.mark.parametrize("folder", FOLDERS)
def test_includes_run_one_way(folder):
    depth = next(depth for depth, layer in enumerate(LAYERS) if folder in layer)
    allowed = "|".join({folder}.union(*LAYERS[:depth]))
    own_header = rf'"({allowed})/\w+\.hpp"'
    standard_header = r"<[a-z_]+>"
    patterns = [own_header, standard_header]
    if folder == "bindings":
        patterns.append(r"<pybind11/\w+\.h>")
    strays = [
        (file, name)
        for file, name in includes(folder)
        if not any(re.fullmatch(pattern, name) for pattern in patterns)
    ]
    assert strays == []
