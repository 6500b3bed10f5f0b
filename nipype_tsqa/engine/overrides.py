"""Checking that Nipype still has the private methods that our plugins override.

If Nipype renamed one, ours would never be called, and failures would go unreported in silence.
"""

import inspect
from collections.abc import Callable, Iterator

import nipype

from nipype_tsqa.errors import SettingsError

#: Each private method that we override, with the parameters that we expect of Nipype's.
OVERRIDDEN = {
    "_clean_queue": ("jobid", "graph", "result"),
    "_clear_task": ("taskid",),
    "_generate_dependency_list": ("graph",),
    "_get_result": ("taskid",),
    "_postrun_check": (),
    "_report_crash": ("node", "result"),
    "_send_procs_to_workers": ("updatehash", "graph"),
    "_sort_jobs": ("jobids", "scheduler"),
    "_submit_job": ("node", "updatehash"),
    "_task_finished_cb": ("jobid", "cached"),
}
_TESTED_RELEASES = "nipype>=1.11,<1.13"


def check_overrides(plugin: type) -> None:
    """Raise `SettingsError` if the classes of Nipype below a plugin are not as it expects."""
    if changes := "; ".join(_changes(plugin)):
        raise SettingsError(
            f"Nipype {nipype.__version__} has changed private methods that nipype-tsqa overrides: "
            f"{changes}. Upgrade nipype-tsqa, or run: pip install '{_TESTED_RELEASES}'"
        )


def _changes(plugin: type) -> Iterator[str]:
    bases = [base for base in plugin.__mro__ if base.__module__.startswith("nipype.")]
    ours = [base for base in plugin.__mro__ if base not in bases]
    for name, expected in OVERRIDDEN.items():
        if not any(name in vars(base) for base in ours):
            continue
        methods = {base.__name__: vars(base)[name] for base in bases if name in vars(base)}
        if not methods:
            yield f"{name} is gone"
        for owner, method in methods.items():
            if (found := _parameters(method)) != expected:
                yield f"{owner}.{name} takes ({', '.join(found)}), not ({', '.join(expected)})"


def _parameters(method: Callable) -> tuple[str, ...]:
    return tuple(inspect.signature(method).parameters)[1:]
