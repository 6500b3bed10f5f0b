"""Our plugins rest on private methods of Nipype's."""

import inspect

import pytest
from nipype.pipeline import plugins
from nipype.pipeline.plugins.base import DistributedPluginBase

from nipype_tsqa.engine import LocalPlugin, SlurmPlugin
from nipype_tsqa.engine.overrides import OVERRIDDEN, check_overrides
from nipype_tsqa.engine.schedulers import OTHER_SCHEDULERS, other_scheduler
from nipype_tsqa.errors import SettingsError


def private_methods(plugin, package):
    """Yield the name and parameters of each private method that a package gives a plugin."""
    for owner in plugin.__mro__:
        for name, method in vars(owner).items():
            is_private = inspect.isfunction(method) and name[0] == "_" and name[1] != "_"
            if is_private and method.__module__.partition(".")[0] == package:
                yield name, tuple(inspect.signature(method).parameters)[1:]


def test_nipype_has_each_method_that_we_override_with_our_parameters(wrap_command):
    classes = [LocalPlugin, SlurmPlugin]
    for name, command in OTHER_SCHEDULERS.items():
        wrap_command(command, "")
        wrap_command("qstat", "echo '<job_info/>'")
        classes.append(type(other_scheduler(name, {})))
    overrides = set()
    for plugin in classes:
        check_overrides(plugin)
        theirs = dict(private_methods(plugin, "nipype"))
        overrides |= {pair for pair in private_methods(plugin, "nipype_tsqa") if pair[0] in theirs}
    assert overrides == set(OVERRIDDEN.items()), "OVERRIDDEN must list each override as it is"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda patch: patch.delattr(DistributedPluginBase, "_clean_queue"),
            "_clean_queue is gone",
        ),
        (
            lambda patch: patch.setattr(
                plugins.MultiProcPlugin, "_get_result", lambda self, a, b: 0
            ),
            r"MultiProcPlugin._get_result takes \(a, b\), not \(taskid\)",
        ),
    ],
)
def test_a_changed_nipype_is_refused_when_a_plugin_is_made(monkeypatch, change, message):
    change(monkeypatch)
    with pytest.raises(SettingsError, match=f"Nipype .* has changed .*{message}.*pip install"):
        LocalPlugin()
