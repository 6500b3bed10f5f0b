"""What the user has told sbatch, so that our estimates fill only the gaps.

sbatch takes options from its command line, the environment and the script's ``#SBATCH`` lines,
in that order of precedence. Ours go on the command line, and would override the other two.
"""

import argparse
import os
import shlex
from collections.abc import Sequence
from typing import NoReturn

from nipype_tsqa.errors import InputError, SettingsError
from nipype_tsqa.io.text import read_text, shorten

#: The options that concern us: their spellings, and the variables that set them.
_OPTIONS = {
    "clusters": ("-M --clusters", "SBATCH_CLUSTERS SLURM_CLUSTERS"),
    "comment": ("--comment", ""),
    "cpus": ("-c --cpus-per-task --cpus-per-gpu", "SBATCH_CPUS_PER_GPU"),
    "error": ("-e --error", "SBATCH_ERROR"),
    "memory": (
        "--mem --mem-per-cpu --mem-per-gpu",
        "SBATCH_MEM_PER_NODE SBATCH_MEM_PER_CPU SBATCH_MEM_PER_GPU",
    ),
    "name": ("-J --job-name", "SBATCH_JOB_NAME"),
    "output": ("-o --output", "SBATCH_OUTPUT"),
    "partition": ("-p --partition", "SBATCH_PARTITION"),
    "time": ("-t --time", "SBATCH_TIMELIMIT"),
    "least_time": ("--time-min", ""),
}
#: With these, sbatch does not submit our script once and answer at once with its number.
_UNUSABLE = ("-a --array", "-Q --quiet", "-W --wait", "--test-only", "--wrap")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise SettingsError(f"The sbatch arguments or the template: {message}.")


def read_template(template: str) -> str:
    """Give the start of each job's script, from the text itself or the file that it names."""
    try:
        text = read_text(template) if os.path.isfile(template) else template  # noqa: PTH113
    except InputError as error:
        raise SettingsError(str(error)) from None
    if not text.lstrip().startswith("#!"):
        raise SettingsError(
            f"The template {shorten(template)} is neither a script nor a file that holds one. A "
            "script begins with a line such as '#!/bin/bash'."
        )
    return text.lstrip()


def split_arguments(text: str) -> list[str]:
    """Split options for sbatch into words, as a shell does."""
    try:
        return shlex.split(text)
    except ValueError as error:
        raise SettingsError(f"The sbatch arguments {text!r}: {error}.") from None


def chosen_options(arguments: Sequence[str], template: str) -> dict[str, str]:
    r"""Give the value that sbatch will use for each of our concerns that the user has settled.

    Raises
    ------
    SettingsError
        For an option with which we could not follow the job.

    Examples
    --------
    >>> sorted(chosen_options(["-t30"], "#!/bin/sh\n#SBATCH --time=5 --mem-per-cpu 2G").items())
    [('memory', '2G'), ('time', '30')]
    """
    from_environment = {
        key: value
        for key, (_, variables) in _OPTIONS.items()
        for variable in reversed(variables.split())
        if (value := os.environ.get(variable))
    }
    return _parse(_directives(template)) | from_environment | _parse(arguments)


def _directives(template: str) -> list[str]:
    words = []
    for line in map(str.strip, template.splitlines()):
        if line and not line.startswith("#"):
            break  # sbatch reads no further than the first command
        if line.startswith("#SBATCH"):
            try:
                words += shlex.split(line.removeprefix("#SBATCH"), comments=True)
            except ValueError as error:
                raise SettingsError(f"The template's line {line!r}: {error}.") from None
    return words


def _parse(words: Sequence[str]) -> dict[str, str]:
    # Like sbatch, argparse takes "-c4", "--time 5" and any unambiguous start of a long option.
    parser = _Parser(add_help=False, argument_default=argparse.SUPPRESS)
    for key, (spellings, _) in _OPTIONS.items():
        parser.add_argument(*spellings.split(), dest=key)
    for spellings in _UNUSABLE:
        parser.add_argument(*spellings.split(), dest=spellings, nargs="?")
    chosen = vars(parser.parse_known_args(words)[0])
    for spellings in chosen.keys() & _UNUSABLE:
        raise SettingsError(
            f"Leave {spellings.split()[-1]} out of the sbatch arguments and the template: each "
            "job is submitted on its own, and followed by its number."
        )
    return chosen
