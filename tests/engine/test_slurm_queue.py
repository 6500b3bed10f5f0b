"""Our reading of SLURM's manuals, with stand-ins for its commands. No job computes anything."""

import pytest

from nipype_tsqa.engine import NodesFailedError, SlurmPlugin, slurm_commands
from nipype_tsqa.engine.slurm_commands import SlurmError
from nipype_tsqa.engine.slurm_options import chosen_options, read_template
from nipype_tsqa.engine.slurm_states import JobStatus
from nipype_tsqa.errors import SettingsError
from tests.engine.toys import graph, toy

POLICY = (
    "sbatch: error: Batch job submission failed: Job violates accounting/QOS policy (job submit "
    "limit, user's size and/or time limits)"
)
REASONS = {
    "refused": """
        AccountNotAllowed AssocMaxCpuMinutesPerJobLimit AssocMaxMemPerJob AssocMaxMemPerNode
        AssocMaxWallDurationPerJobLimit BadConstraints DependencyNeverSatisfied InvalidAccount
        InvalidQOS MaxMemPerLimit PartitionConfig PartitionNodeLimit PartitionTimeLimit
        QOSMaxCpuPerNode QOSMaxMemoryPerJob QOSMinCpuNotSatisfied QOSMinGRES QOSNotAllowed""",
    "held": "JobHeldAdmin JobHeldUser JobHoldMaxRequeue ReservationDeleted",
    "delayed": """
        AssocGrpCpuLimit AssocGrpCPUMinutesLimit AssocMaxJobsLimit Licenses NodeDown
        PartitionDown PartitionInactive QOSGrpMemLimit QOSMaxCpuPerUserLimit QOSMaxJobsPerUserLimit
        QOSMaxNodePerUserLimit ReqNodeNotAvail MaxCpuPerAccount Reservation""",
    "ordinary": "BeginTime Cleaning Dependency None Priority Prolog Resources",
}


def kind_of(status):
    kinds = (kind for kind in ("refused", "held", "delayed") if getattr(status, f"is_{kind}"))
    return next(kinds, "ordinary")


def causes_of(folder, *nodes, **plugin_args):
    workflow = graph(folder, *nodes)
    workflow.config["execution"]["job_finished_timeout"] = 0
    with pytest.raises(NodesFailedError) as caught:
        workflow.run(plugin=SlurmPlugin({"squeue_interval": 0, "retry_timeout": 0, **plugin_args}))
    return {failure.node: failure.cause for failure in caught.value.failures}


@pytest.fixture
def calls(wrap_command):
    """A SLURM whose jobs are cancelled at once; the folder holds each command's arguments."""
    wrap_command("sbatch", 'echo "$*" >>sbatch.log; wc -l <sbatch.log')
    wrap_command("squeue", 'for n in 1 2 3; do echo "$n|CANCELLED|None"; done')
    return wrap_command("scancel", 'echo "$*" >>scancel.log')


@pytest.mark.parametrize("kind", REASONS)
def test_reason_codes(kind):
    for reason in REASONS[kind].split():
        assert kind_of(JobStatus("PENDING", reason)) == kind, reason
        assert kind_of(JobStatus("RUNNING", reason)) == "ordinary"


@pytest.mark.parametrize(
    ("status", "kind"),
    [
        (("PENDING", "launch failed requeued held"), "held"),
        (("PENDING", "user_env_retrieval_failed_requeued_held"), "held"),
        (("REQUEUE_HOLD", "None"), "held"),
        (("SPECIAL_EXIT", "None"), "held"),
        (
            ("PENDING", "Job's QOS not permitted to use this partition (a allows b not c)"),
            "refused",
        ),
        (("PENDING", "ReqNodeNotAvail, Reserved for maintenance"), "delayed"),
        (("PENDING", "PartitionTimeLimit", "short,long"), "delayed"),
        (("PENDING", "InvalidAccount", "short,long"), "refused"),
    ],
)
def test_other_statuses(status, kind):
    assert kind_of(JobStatus(*status)) == kind


@pytest.mark.parametrize("reason", ["launch failed requeued held", "PartitionDown"])
def test_a_long_wait_is_told_once_and_borne(tmp_path, calls, wrap_command, caplog, reason):
    pending = f'echo >>asked; (( $(wc -l <asked) < 3 )) && echo "1|PENDING|{reason}"'
    wrap_command("squeue", f'{pending} || echo "1|TIMEOUT|TimeLimit"')
    assert "ran out of time" in causes_of(tmp_path, toy("a"))["a"]
    assert sum(reason in message for message in caplog.messages) == 1
    assert not (calls / "scancel.log").exists()


@pytest.mark.parametrize(
    ("message", "is_full"),
    [
        (f"sbatch: error: QOSMaxSubmitJobPerUserLimit {POLICY}", True),
        (f"sbatch: error: AssocGrpSubmitJobsLimit {POLICY}", True),
        (f"sbatch: error: MaxSubmitJobsPerAccount {POLICY}", True),
        (POLICY, True),
        ("sbatch: error: Slurm temporarily unable to accept job, sleeping and retrying", True),
        (f"sbatch: error: QOSMaxWallDurationPerJobLimit {POLICY}", False),
        ("sbatch: error: invalid partition specified: nowhere", False),
    ],
)
def test_full_queue_is_told_from_a_refusal(message, is_full):
    assert SlurmError(message).is_queue_full == is_full


def test_sbatch_that_keeps_trying_has_met_a_full_queue(wrap_command, monkeypatch):
    monkeypatch.setattr(slurm_commands, "_TIMEOUT_SECONDS", 1)
    complaint = "Slurm temporarily unable to accept job, sleeping and retrying"
    wrap_command("sbatch", f"echo 'sbatch: error: {complaint}' >&2; exec sleep 60")
    with pytest.raises(SlurmError, match="timed out") as caught:
        slurm_commands.submit([], "")
    assert caught.value.is_queue_full


def test_at_the_submit_limit_each_job_waits_for_the_one_before(tmp_path, calls, wrap_command):
    refuse = "echo >>refused; echo 'error: AssocMaxSubmitJobLimit' >&2; exit 1"
    wrap_command("sbatch", f"[ -e queued ] && {{ {refuse}; }}; echo >>n; wc -l <n | tee queued")
    # Each job stays for two polls, which is longer than sbatch is tried.
    wrap_command(
        "squeue",
        'echo >>queued; n=$(head -1 queued); (( $(wc -l <queued) < 3 )) && echo "$n|PENDING|None" '
        '|| { rm queued; echo "$n|TIMEOUT|None"; }',
    )
    causes = causes_of(tmp_path, toy("a"), toy("b"), toy("c"), max_tries=1)
    assert [cause[:23] for cause in causes.values()] == [
        f"SLURM job {n} ran out of " for n in "123"
    ]
    assert len((calls / "refused").read_text()) == 2


def test_submit_limit_without_a_job_of_ours_is_an_error(tmp_path, calls, wrap_command):
    wrap_command("sbatch", "echo 'error: AssocMaxSubmitJobLimit' >&2; exit 1")
    assert "submitted: error: AssocMaxSubmitJobLimit" in causes_of(tmp_path, toy("a"))["a"]


def test_jobs_are_followed_and_cancelled_on_their_own_clusters(tmp_path, calls, wrap_command):
    # The second answer is lost, and both jobs have one number.
    wrap_command("sbatch", "mkdir once && echo '7;east' || { echo timed out >&2; exit 1; }")
    wrap_command(
        "squeue",
        """case "$*" in
        *=east,west\\ --name=*) printf 'CLUSTER: east\\nJOBID\\nCLUSTER: west\\n7|PENDING|None\\n';;
        *=east\\ --jobs=7) printf 'CLUSTER: east\\n7|TIMEOUT|None\\n';;
        *=west\\ --jobs=7) printf 'CLUSTER: west\\n7|PENDING|QOSMinMemory\\n';;
        *) exit 1;;
        esac""",
    )
    causes = causes_of(tmp_path, toy("a"), toy("b"), sbatch_args="-M east,west", squeue_patience=1)
    assert causes["a"].startswith("SLURM job 7 on east ran out of time")
    assert causes["b"].startswith("SLURM job 7 on west can never start: QOSMinMemory")
    assert (calls / "scancel.log").read_text() == "--quiet --clusters=west 7\n"


def test_our_options_only_fill_the_gaps(tmp_path, calls, monkeypatch):
    template = "#!/bin/sh\n# --mem is not set here\n#SBATCH -c 4 -o my.log # -t 1\nls\n#SBATCH -t 2"
    causes_of(tmp_path, toy("a"), template=template)
    monkeypatch.setenv("SBATCH_MEM_PER_CPU", "1G")
    monkeypatch.setenv("SBATCH_JOB_NAME", "mine")
    node = toy("b")
    node.plugin_args = {"minutes": 11.5}
    causes_of(tmp_path, node)
    first, second = (
        dict(word.partition("=")[::2] for word in line.split())
        for line in (calls / "sbatch.log").read_text().splitlines()
    )
    assert first.keys() == {"--parsable", "--mem", "--job-name"}
    assert second.keys() == {"--parsable", "--cpus-per-task", "--output", "--time", "--comment"}
    assert second["--time"] == "12"


def test_options_are_read_as_sbatch_reads_them(monkeypatch):
    monkeypatch.setenv("SBATCH_PARTITION", "b")
    monkeypatch.setenv("SBATCH_TIMELIMIT", "2")
    template = "#!/bin/sh\n\n  #SBATCH -p a\n#SBATCH\t--job-name='a b' -t 1\n##SBATCH -c 2\n"
    arguments = [
        "--cluster=x",
        "-t3",
        "--mem-bind=none",
        "--exclusive",
        "--wait-all-nodes=1",
        "-Aa",
    ]
    expected = {"partition": "b", "name": "a b", "time": "3", "clusters": "x"}
    assert chosen_options(arguments, template) == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_template_may_come_from_any_editor(tmp_path, encoding):
    (tmp_path / "start.sh").write_bytes("\r\n#!/bin/sh\r\n#SBATCH -J Zoë\r\n".encode(encoding))
    assert read_template("start.sh") == "#!/bin/sh\n#SBATCH -J Zoë\n"


@pytest.mark.parametrize(
    ("plugin_args", "message"),
    [
        ({"sbatch_args": "--array=1-3"}, "Leave --array out"),
        ({"sbatch_args": "-p short -W"}, "Leave --wait out"),
        ({"template": "#!/bin/sh\n#SBATCH --quiet"}, "Leave --quiet out"),
        ({"sbatch_args": "--time"}, "--time: expected one argument"),
        ({"template": "absent.sh"}, "absent.sh.* is neither a script nor a file"),
        ({"template": "#!/bin/sh\n#SBATCH -J 'open"}, "No closing quotation"),
    ],
)
def test_what_cannot_work_is_refused_at_once(plugin_args, message):
    with pytest.raises(SettingsError, match=message):
        SlurmPlugin(plugin_args)
