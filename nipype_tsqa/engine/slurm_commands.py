"""Calling SLURM's commands, and telling a refusal from a busy controller."""

import math
import os
import re
import subprocess
from collections.abc import Sequence
from typing import NamedTuple

from nipype_tsqa.engine.slurm_states import JobStatus

_TIMEOUT_SECONDS = 120
_TRANSIENT = re.compile(
    "timed out|temporarily|not available at the moment|unable to contact|zero bytes|try again",
    re.IGNORECASE,
)
# SLURM gives this text for any limit of an account or a QOS, after the limit's name if at all.
_POLICY = "violates accounting/QOS policy"
_NAMED_LIMIT = re.compile(r"\b(Assoc|QOS|Max)[A-Z]\w+")
_SUBMIT_LIMIT = re.compile("(Max|Grp)Submit|MaxJobCount|unable to accept job|queue (is )?full")
# Default filters would hide our jobs, which would then seem to have ended. And if this process
# is itself a job, its allocation would pass for that of the jobs that it submits.
_MISLEADING_VARIABLES = (
    *("SQUEUE_", "SCANCEL_", "SINFO_", "SBATCH_ARRAY_INX"),
    *("SLURM_MEM_PER_", "SLURM_CPUS_PER_TASK", "SLURM_TMPDIR"),
)


class SlurmError(RuntimeError):
    """A SLURM command failed; the message is the command's own."""

    @property
    def is_transient(self) -> bool:
        """Whether the controller was merely busy or out of reach."""
        return bool(_TRANSIENT.search(str(self)))

    @property
    def is_queue_full(self) -> bool:
        """Whether the job may be taken once others have left the queue."""
        text = str(self)
        return bool(
            _SUBMIT_LIMIT.search(text) or (_POLICY in text and not _NAMED_LIMIT.search(text))
        )


class JobId(NamedTuple):
    """A job's number, which is unique only in its cluster. The default cluster has no name."""

    number: int
    cluster: str = ""

    def __str__(self) -> str:
        return f"{self.number} on {self.cluster}" if self.cluster else str(self.number)


def submit(arguments: Sequence[str], script: str) -> JobId:
    """Submit a script."""
    output = _call(["sbatch", "--parsable", *arguments], script)
    # Sites print banners around the answer.
    answers = re.findall(r"^(\d+)(?:;(\S+))?\s*$", output, re.MULTILINE)
    if not answers:
        raise SlurmError(f"sbatch gave no job number: {output.strip()!r}")
    number, cluster = answers[-1]
    return JobId(int(number), cluster)


def query(selection: str, clusters: str) -> dict[JobId, JobStatus]:
    """Give the status of the selected jobs, without those that SLURM has forgotten."""
    command = ["squeue", "--all", "--states=all", "--format=%i|%T|%r|%P|%l|%k"]
    try:
        output = _call([*command, *_on(clusters), selection])
    except SlurmError as error:
        if "Invalid job id" in str(error):
            return {}
        raise
    statuses, cluster = {}, clusters
    for line in map(str.strip, output.splitlines()):
        number, *fields = line.split("|", len(JobStatus._fields))
        if clusters and line.startswith("CLUSTER:"):
            cluster = line.removeprefix("CLUSTER:").strip()
        elif number.isdecimal() and fields:
            statuses[JobId(int(number), cluster)] = JobStatus(*fields)
    return statuses


def cancel(numbers: Sequence[int], cluster: str) -> None:
    """Cancel jobs of one cluster."""
    _call(["scancel", "--quiet", *_on(cluster), *map(str, numbers)])


def longest_time(partitions: str, cluster: str) -> float:
    """Give the longest time limit, in seconds, that any of these partitions allows."""
    output = _call(
        ["sinfo", "--noheader", "--format=%l", f"--partition={partitions}", *_on(cluster)]
    )
    limits = [line for line in output.splitlines() if line.strip() and "CLUSTER" not in line]
    return max(map(seconds, limits), default=math.inf)


def seconds(duration: str) -> float:
    """Read a duration as squeue and sinfo print it. Words such as ``infinite`` mean no limit.

    Examples
    --------
    >>> seconds("30:00"), seconds("1-02:00:00"), seconds("UNLIMITED")
    (1800, 93600, inf)
    """
    parts = re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", duration.strip())
    if not parts:
        return math.inf
    return sum(
        int(n) * unit for n, unit in zip(parts.groups("0"), (86400, 3600, 60, 1), strict=True)
    )


def _on(clusters: str) -> list[str]:
    return [f"--clusters={clusters}"] if clusters else []


def _call(command: list[str], text: str = "") -> str:
    environment = {
        name: value
        for name, value in os.environ.items()
        if not (name.startswith(_MISLEADING_VARIABLES) or name == "SBATCH_WAIT")
    }
    try:
        process = subprocess.run(
            command,
            input=os.fsencode(text),
            capture_output=True,
            env=environment,
            timeout=_TIMEOUT_SECONDS,
            start_new_session=True,  # out of reach of a second Ctrl-C
        )
    except subprocess.TimeoutExpired as error:
        # At the cluster's MaxJobCount sbatch says so, and then tries for two minutes itself.
        raise SlurmError(f"{command[0]} timed out. {_one_line(error.stderr)}".strip()) from None
    except OSError as error:
        raise SlurmError(f"{command[0]} could not be started: {error.strerror}") from None
    if process.returncode:
        message = _one_line(process.stderr)
        raise SlurmError(message or f"{command[0]} exited with status {process.returncode}")
    return process.stdout.decode(errors="replace")


def _one_line(output: bytes | None) -> str:
    return " ".join((output or b"").decode(errors="replace").split())
