"""Imports point down the layers, and each layer keeps to its job."""

import ast
from pathlib import Path

import pytest

import nipype_tsqa

ROOT = Path(nipype_tsqa.__file__).parent
LAYERS = ["cli", "engine", "workflows", "interfaces", "reports", "verdicts", "io", "algorithms"]
FOREIGN = {
    "reports": {"nipype"},
    "verdicts": {"nipype", "matplotlib", "jinja2", "PIL"},
    "io": {"nipype", "matplotlib"},
    "algorithms": {"nipype", "matplotlib"},
}


def nodes(layer):
    for path in (ROOT / layer).rglob("*.py"):
        yield from ((path, node) for node in ast.walk(ast.parse(path.read_text("utf-8"))))


def imports(layer):
    """Give each imported name as a list of its parts, those inside functions too."""
    for path, node in nodes(layer):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = [node.module] if isinstance(node, ast.ImportFrom) else []
            yield from ((path, ".".join([*start, one.name]).split(".")) for one in node.names)


def test_every_folder_has_its_place():
    folders = {path.parent.name for path in ROOT.glob("*/__init__.py")}
    assert folders == {*LAYERS, "demo"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    above = LAYERS[: LAYERS.index(layer)] + ["demo"] * (layer != "cli")
    wrong = [
        (path.name, ".".join(parts))
        for path, parts in imports(layer)
        if parts[0] in FOREIGN.get(layer, ()) or (parts[0] == "nipype_tsqa" and parts[1] in above)
    ]
    assert wrong == []


@pytest.mark.parametrize(
    ("layer", "names"),
    [("reports", {"Finding", "Limit", "grade"}), ("verdicts", {"load_series"})],
)
def test_reports_decide_nothing_and_verdicts_read_no_run(layer, names):
    calls = [(path, node.func) for path, node in nodes(layer) if isinstance(node, ast.Call)]
    assert [path.name for path, called in calls if getattr(called, "id", "") in names] == []
