import pytest

from nipype_tsqa.engine import LocalPlugin, NodesFailedError
from nipype_tsqa.engine.execution import Execution, read_plugin_file
from nipype_tsqa.errors import SettingsError
from tests.engine.toys import graph, output, toy

PLUGIN_FILE = """\
# As for fMRIPrep.
plugin: SLURM
plugin_args:
  sbatch_args: --time=10 --comment='Zoë'
  max_jobs: 20
"""


@pytest.mark.parametrize(
    "content",
    [
        PLUGIN_FILE.encode(),
        PLUGIN_FILE.replace("SLURM", "slurm").replace("\n", "\r\n").encode("utf-16"),
        b'{\n\t"plugin": "SLURM",\n\t"plugin_args": {"max_jobs": 20, '
        b'"sbatch_args": "--time=10 --comment=\'Zo\\u00eb\'"}}',
    ],
)
def test_plugin_file_is_read(tmp_path, content):
    (tmp_path / "plugin.yml").write_bytes(content)
    arguments = {"sbatch_args": "--time=10 --comment='Zoë'", "max_jobs": 20}
    assert read_plugin_file(tmp_path / "plugin.yml") == ("SLURM", arguments)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "plugin.yml"),
        ("", "names no plugin"),
        ("plugin: Slrum", "'Slrum' is unknown. Choose from MultiProc"),
        ("plugin: SLURMGraph", "cannot say which runs failed"),
        ("plugin: SLURM\nmax_jobs: 3", "unknown key 'max_jobs'"),
        ("plugin: SLURM\nplugin_args:\n\tmax_jobs: 3", "not valid YAML in line 3"),
        ("plugin: SLURM\nplugin_args: -p short", "plugin_args must hold lines"),
        ("plugin: SLURM\nplugin_args: {max_jobs: 0}", "max_jobs must be a whole number above 0"),
        ("plugin: SLURM\nplugin_args: {memory_gb: 8G}", "memory_gb must be a number"),
        ("plugin: SLURM\nplugin_args: {sbatch_args: 3}", "sbatch_args must be text"),
    ],
)
def test_senseless_plugin_file_is_explained(tmp_path, text, message):
    path = tmp_path / "plugin.yml"
    if text is not None:
        path.write_text(text)
    with pytest.raises(SettingsError, match=message) as caught:
        read_plugin_file(path)
    assert str(path) in str(caught.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sbatch_args": "-p short"}, "Add --plugin SLURM"),
        ({"runs_per_job": 2}, "submits no jobs, so --runs-per-job"),
        ({"job_per_node": True}, "submits no jobs, so --job-per-node"),
        ({"plugin": "SLURM", "runs_per_job": 2, "job_per_node": True}, "contradict"),
        ({"plugin": "SLURM", "runs_per_job": 0}, "--runs-per-job must be"),
        ({"plugin_args": {"job_per_node": "no"}}, "must be true or false"),
        ({"nprocs": 0}, "--nprocs must be"),
        ({"mem_gb": float("nan")}, "--mem-gb must be"),
    ],
)
def test_senseless_options_are_explained(options, message):
    with pytest.raises(SettingsError, match=message):
        Execution(**options)


def test_flags_override_the_plugin_file():
    arguments = {"n_procs": 8, "memory_gb": 3, "raise_insufficient": True}
    plugin = Execution(nprocs=2, plugin="LegacyMultiProc", plugin_args=arguments).make_plugin()
    assert isinstance(plugin, LocalPlugin)
    assert (plugin.processors, plugin.memory_gb, plugin.raise_insufficient) == (2, 3, False)
    assert Execution(plugin="Linear", nprocs=4).make_plugin().processors == 1


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, 1),
        ({"plugin": "Linear", "plugin_args": {"runs_per_job": 3}}, None),
        ({"plugin_args": {"runs_per_job": 3}}, 3),
        ({"plugin_args": {"runs_per_job": 3}, "job_per_node": True}, None),
        ({"plugin_args": {"job_per_node": True}}, None),
        ({"plugin_args": {"job_per_node": True}, "runs_per_job": 2}, 2),
    ],
)
def test_runs_in_a_job(options, expected):
    assert Execution(**{"plugin": "SLURM", **options}).runs_in_a_job() == expected


def test_other_scheduler_reports_failures_as_ours_do(tmp_path, wrap_command, monkeypatch):
    with pytest.raises(SettingsError, match="qsub was not found"):
        Execution(plugin="PBS").make_plugin()
    monkeypatch.delenv("LOGNAME", raising=False)
    wrap_command("qsub", 'bash "${@: -1}" >/dev/null 2>&1; echo $$.server')
    wrap_command("qstat", "echo 'job_state = C'")
    workflow = graph(tmp_path, toy("bad", "bad input"), toy("unsent"), toy("good"))
    workflow.get_node("unsent").plugin_args = {"qsub_args": None}  # Nipype trips over this
    with pytest.raises(NodesFailedError) as caught:
        workflow.run(plugin=Execution(plugin="PBS").make_plugin())
    causes = {failure.node: failure.cause for failure in caught.value.failures}
    assert causes.pop("unsent").startswith("TypeError")
    assert causes == {"bad": "run.nii is empty.\nFetch it again."}
    assert output(tmp_path, "good") == "succeed"
