"""A program written against a release keeps working. Never change a file in data/public."""

import ast
import importlib
import json
from pathlib import Path

import pytest

from tests.public_api import listed_names, signatures, vocabulary

RELEASES = sorted(Path(__file__).parent.glob("data/public/*.json"))
for_each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)


@for_each_release
def test_released_names_are_listed_and_take_the_released_calls(release):
    released = json.loads(release.read_text())["signatures"]
    assert released.keys() <= set(listed_names())
    for name, now in signatures(released).items():
        then = released[name]
        positional = [one[:2] for one in then if one[1].startswith("POSITIONAL")]
        assert [one[:2] for one in now[: len(positional)]] == positional, name
        assert {one[0] for one in then} <= {one[0] for one in now}, name
        assert {one[0] for one in now if one[2]} <= {one[0] for one in then if one[2]}, name


@for_each_release
def test_no_released_input_output_key_metric_or_flag_is_gone(release):
    now = vocabulary()
    for owner, names in json.loads(release.read_text())["vocabulary"].items():
        assert set(names) - set(now[owner]) == set(), owner


@pytest.mark.parametrize("name", ["nipype_tsqa", "nipype_tsqa.interfaces", "nipype_tsqa.workflows"])
def test_lazy_names_show_in_dir_have_types_and_are_in_the_manual(name):
    package = importlib.import_module(name)
    tree = ast.parse(Path(package.__file__).read_text())
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    typed = {alias.name for node in imports for alias in node.names}
    assert set(package.__all__) == set(dir(package)) <= typed
    assert {f"{name}.{one}" for one in package.__all__} <= set(listed_names())
