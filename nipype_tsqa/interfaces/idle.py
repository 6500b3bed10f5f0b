"""Options that are accepted, but to which other options leave nothing to do."""

import logging
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from nipype_tsqa.io.metadata import Note

IDLE_OPTION = "idle_option"

_LOGGER = logging.getLogger(__name__)


class _Rule(NamedTuple):
    names: tuple[str, ...]
    applies: Callable[[Mapping[str, Any]], bool]
    when: str


_REFINING = (
    *("refine_method", "refine_weighting", "refine_lags"),
    *("refine_min_lag", "refine_max_lag", "refine_max_width"),
)
_RULES = {
    "lag": (
        _Rule(_REFINING, lambda given: given["passes"] == 1, "with one pass"),
        _Rule(
            ("refine_min_strength",),
            lambda given: given["passes"] == 1 and not given["refine_offset"],
            "with one pass",
        ),
        _Rule(
            ("include_mask_file", "exclude_mask_file"),
            lambda given: given["passes"] == 1 and "regressor_file" in given,
            "with a regressor_file and one pass",
        ),
        _Rule(("mean_scale",), lambda given: "regressor_file" in given, "with a regressor_file"),
        _Rule(
            ("deleted_volumes", "antialias", "interpolation"),
            lambda given: "regressor_file" not in given,
            "without a regressor_file",
        ),
        _Rule(
            ("ar_order",),
            lambda given: not (given["prewhiten"] or given["save_prewhitened"]),
            "without prewhiten",
        ),
        _Rule(("slice_order",), lambda given: "slice_timing" in given, "with slice_timing"),
        _Rule(
            ("despeckle_threshold",),
            lambda given: given["despeckle_passes"] == 0 or "fixed_delay" in given,
            "without despeckling",
        ),
        _Rule(
            ("despeckle_passes",),
            lambda given: given["despeckle_passes"] > 0 and "fixed_delay" in given,
            "with fixed_delay",
        ),
        _Rule(
            ("despeckle_passes", "despeckle_threshold"),
            lambda given: given["spatial_prior"],
            "with spatial_prior",
        ),
        _Rule(
            ("seed",),
            lambda given: given["n_null"] == 0 and given["refine_method"] != "ica",
            "without null draws or ICA",
        ),
    ),
    "scrub": (
        _Rule(("one_shot",), lambda given: given["detect_only"], "with detect_only"),
        _Rule(
            ("max_iterations",),
            lambda given: given["one_shot"] or given["detect_only"],
            "with a single round",
        ),
    ),
    "variance_lines": (
        _Rule(("min_cvox",), lambda given: given["mask"] == "NONE", "with mask NONE"),
        _Rule(("do_pc_3dD", "do_pc_vstat"), lambda given: given["num_pc"] == 0, "without num_pc"),
    ),
    "roi": (
        _Rule(
            ("badevents",),
            lambda given: ":" not in str(given["frames"]),
            "without events in frames",
        ),
    ),
}


def idle_options(interface: Any) -> list[Note]:
    """Word a note for each of a diagnostic's options that was changed to no effect."""
    diagnostic, inputs = interface.diagnostic, interface.inputs
    defaults = type(inputs)().get_traitsfree()
    given = defaults | inputs.get_traitsfree()
    return [
        Note(IDLE_OPTION, f"The {diagnostic} option {name} has no effect {rule.when}.")
        for rule in _RULES.get(diagnostic, ())
        if rule.applies(given)
        for name in rule.names
        if given.get(name) != defaults.get(name)
    ]


def warn_of_idle_options(interface: Any, logger: logging.Logger = _LOGGER) -> None:
    """Log what `idle_options` finds."""
    for note in idle_options(interface):
        logger.warning("%s", note.message)
