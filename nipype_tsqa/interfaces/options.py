"""Reading an interface's options from its traits, for config files, flags and the manual."""

import difflib
import math
import tomllib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype.interfaces.base import Undefined, isdefined, traits
from nipype.interfaces.base.traits_extension import BasePath

from nipype_tsqa.errors import SettingsError

TRUTH_VALUES = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}

# What the original tools take for some of our values. Undefined leaves it to the image.
_AXES = {"i": 0, "j": 1, "k": 2}
_ORIGINAL_SPELLINGS: dict[str, dict[str, Any]] = {
    "time_axis": {"t": Undefined, **_AXES},
    "slice_axis": {"slice": Undefined, **_AXES},
    "slice_order": {
        "0": "none",
        "1": "ascending",
        "2": "descending",
        "5": "interleaved",
        "6": "siemens",
    },
}


@dataclass(frozen=True)
class Option:
    """One input of an interface.

    Attributes
    ----------
    spec : type
        The interface's input specification.
    name : str
    """

    spec: type
    name: str

    @property
    def trait(self) -> Any:
        """The declaration."""
        return self.spec.class_traits()[self.name]  # type: ignore[attr-defined]

    @property
    def description(self) -> str:
        """What the option does."""
        return self.trait.desc or ""

    @property
    def default(self) -> Any:
        """The value used if none is given; None if there is no such value."""
        value = getattr(self.spec(), self.name)
        return value if isdefined(value) else None

    @property
    def allowed(self) -> str:
        """The values that it takes, in words."""
        return _in_words(self.trait.trait_type)

    @property
    def is_switch(self) -> bool:
        """Whether it is true or false."""
        return isinstance(self.trait.trait_type, traits.BaseBool)

    @property
    def takes_several(self) -> bool:
        """Whether it takes a list or a pair."""
        return any(_is_container(kind) for kind in _alternatives(self.trait.trait_type))

    @property
    def takes_files(self) -> bool:
        """Whether it takes paths and nothing else."""
        return all(isinstance(kind, BasePath) for kind in _leaves(self.trait.trait_type))

    def convert(self, value: Any, label: str, folder: Path = Path()) -> Any:
        """Check a value from a config file or from Python, and give it the trait's type.

        Parameters
        ----------
        value
            A list may stand for a pair, and one item for a list.
        label : str
            What to call the option in an error.
        folder : Path
            Where relative paths start.

        Returns
        -------
        object
            Nipype's ``Undefined`` for a word that asks for the default, as ``t`` for ``time_axis``.
        """
        if self.takes_files:
            value = _located(value, label, folder)
        return self._first_valid(_readings(value), value, label)

    def parse(self, words: list[str], label: str) -> Any:
        """Check a value that was typed on the command line, and give it the trait's type."""
        if self.takes_files:
            return self.convert(words[0] if len(words) == 1 else words, label)
        words = [word.strip() for word in words]
        if len(words) > 1 and any(word.endswith(",") for word in words):
            words = [word.removesuffix(",") for word in words]
        text = words[0] if len(words) == 1 else words
        values = [parse_value(word) for word in words]
        readings = [*_readings(values[0] if len(words) == 1 else values), *_readings(text)]
        if isinstance(text, str) and "," in text:
            readings[1:1] = _readings([parse_value(word.strip()) for word in text.split(",")])
        return self._first_valid(readings, text, label)

    def _first_valid(self, readings: Iterable[Any], given: Any, label: str) -> Any:
        for reading in readings:
            # To Python, True is the number 1.
            if holds_nan(reading) or (isinstance(reading, bool) and not self._takes_bool()):
                continue
            try:
                return self.spec(**{self.name: reading}).get_traitsfree()[self.name]
            except (traits.TraitError, KeyError):
                continue
        if given is Undefined:
            return given
        if (spelling := str(given).lower()) in (spellings := self._spellings()):
            return spellings[spelling]
        raise SettingsError(f"{label} must be {self.allowed}, not {given!r:.80}.")

    def _spellings(self) -> dict[str, Any]:
        """Give the values for which other words may stand, by those words in lower case."""
        kinds = _alternatives(self.trait.trait_type)
        choices = [choice for kind in kinds for choice in getattr(kind, "values", None) or ()]
        spellings = {str(choice).lower(): choice for choice in choices}
        if self._takes_bool():
            spellings |= TRUTH_VALUES
        return spellings | _ORIGINAL_SPELLINGS.get(self.name, {})

    def _takes_bool(self) -> bool:
        return any(isinstance(k, traits.BaseBool) for k in _alternatives(self.trait.trait_type))


def options_of(spec: type, without: Iterable[str] = ()) -> dict[str, Option]:
    """List the inputs of a specification, in the order of their declaration."""
    inputs = set(spec().get()) - set(without)
    return {name: Option(spec, name) for name in spec.class_traits() if name in inputs}  # type: ignore[attr-defined]


def parse_value(text: str) -> Any:
    """Read text as a TOML value if it is one.

    Examples
    --------
    >>> parse_value("[-5, 5]"), parse_value("True"), parse_value(".5"), parse_value("auto")
    ([-5, 5], True, 0.5, 'auto')
    """
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for read in int, float, lambda text: tomllib.loads(f"value = {text}")["value"]:
        try:
            return read(text)
        except (ValueError, RecursionError):
            continue
    return text


def holds_nan(value: Any) -> bool:
    """Tell whether a value or any of its items is NaN, which passes every check of a range."""
    if isinstance(value, list | tuple):
        return any(map(holds_nan, value))
    return isinstance(value, float) and math.isnan(value)


def unknown_name(what: str, name: Any, known: Iterable[str]) -> SettingsError:
    """Make the error for a name that does not exist, with the nearest one that does."""
    known = sorted(known)
    nearest = difflib.get_close_matches(str(name).lower().replace("-", "_"), known, n=1)
    hint = f"Did you mean {nearest[0]}?" if nearest else f"There are: {', '.join(known)}."
    return SettingsError(f"There is no {what} {name!r:.60}. {hint}")


def _readings(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return [list(value), tuple(value)]
    return [] if value is None or value is Undefined else [value, [value]]


def _located(value: Any, label: str, folder: Path) -> Any:
    if isinstance(value, list | tuple):
        return [_located(item, label, folder) for item in value]
    if not isinstance(value, str | Path):
        return value
    if not value:
        raise SettingsError(f"{label} is empty. Give a path.")
    try:
        path = (folder / Path(value).expanduser()).absolute()
        if path.exists():
            return str(path)
    except (OSError, ValueError, RuntimeError):
        path = Path(value)
    raise SettingsError(f"{label}: {path} does not exist.")


def _alternatives(kind: Any) -> list[Any]:
    """Take an Either or a Union apart."""
    inner = getattr(kind, "list_ctrait_instances", None) or getattr(kind, "handlers", None)
    if inner is None:
        return [kind]
    return [
        part for item in inner for part in _alternatives(getattr(item, "handler", None) or item)
    ]


def _is_container(kind: Any) -> bool:
    return isinstance(kind, traits.List | traits.BaseTuple)


def _items(kind: Any) -> list[Any]:
    items = [kind.item_trait] if isinstance(kind, traits.List) else kind.types
    return [item.handler for item in items]


def _leaves(kind: Any) -> Iterator[Any]:
    for part in _alternatives(kind):
        if _is_container(part):
            yield from (leaf for item in _items(part) for leaf in _leaves(item))
        else:
            yield part


def _in_words(kind: Any) -> str:
    phrases = [_phrase(part) for part in _alternatives(kind)]
    return " or ".join(dict.fromkeys(phrases))


def _phrase(kind: Any) -> str:
    if isinstance(kind, traits.List):
        return f"a list, each {_in_words(_items(kind)[0])}"
    if _is_container(kind):
        items = [_in_words(item) for item in _items(kind)]
        return (
            f"{len(items)} values, each {items[0]}"
            if len(set(items)) == 1
            else ", then ".join(items)
        )
    if isinstance(kind, BasePath):
        return "a path"
    if isinstance(kind, traits.BaseRange):
        whole = isinstance(kind._high if kind._low is None else kind._low, int)
        bounds = [
            f"{words[bool(excluded)]} {bound:g}"
            for bound, excluded, words in (
                (kind._low, kind._exclude_low, ("from", "above")),
                (kind._high, kind._exclude_high, ("up to", "below")),
            )
            if bound is not None
        ]
        return f"a {'whole ' * whole}number {', '.join(bounds)}"
    plain = {
        traits.BaseBool: "true or false",
        traits.BaseInt: "a whole number",
        traits.BaseFloat: "a number",
        traits.BaseStr: "text",
    }
    if values := getattr(kind, "values", None):
        return " or ".join(map(repr, values))
    return (
        next((text for base, text in plain.items() if isinstance(kind, base)), None) or kind.info()
    )
