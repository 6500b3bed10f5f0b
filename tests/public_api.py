"""Describing all that a program can depend on. Run it to write a release's file in data/public."""

import importlib
import inspect
import json
import re
import sys
from argparse import _SubParsersAction
from pathlib import Path

from nipype_tsqa import interfaces, workflows
from nipype_tsqa.cli import arguments, loose
from nipype_tsqa.diagnostics import STEPS
from nipype_tsqa.workflows.settings import plan_of

API_PAGE = Path(__file__).parents[1] / "docs/api.rst"


def listed_names():
    """The dotted names that the manual's API page documents."""
    return re.findall(r"^\.\. auto(?!module)\w+:: ([\w.]+)", API_PAGE.read_text(), re.MULTILINE)


def resolve(name):
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(module), attribute)


def parameters(function):
    """Each parameter's name, kind and whether it is required."""
    return [
        [name, one.kind.name, one.default is one.empty and "VAR" not in one.kind.name]
        for name, one in inspect.signature(function).parameters.items()
    ]


def signatures(names):
    found = {}
    for name in names:
        thing = resolve(name)
        is_plain = callable(thing) and not hasattr(thing, "input_spec")
        is_error = inspect.isclass(thing) and issubclass(thing, ValueError)
        found[name] = parameters(thing) if is_plain and not is_error else []
    return found


def vocabulary():
    """The names of inputs, outputs, fields, config keys and flags, by what has them."""
    found = {"tsqa-wf": flags(arguments.build_parser())}
    (commands,) = (a for a in loose.build_parser()._actions if isinstance(a, _SubParsersAction))
    found |= {f"tsqa {name}": flags(parser) for name, parser in commands.choices.items()}
    for name in interfaces.__all__:
        interface = getattr(interfaces, name)
        found[f"{name} inputs"] = interface.input_spec().get()
        found[f"{name} outputs"] = interface.output_spec().get()
    for step in "bold_qc", *STEPS:
        workflow = getattr(workflows, f"init_{step}_wf")()
        for node in "inputnode", "outputnode":
            found[f"init_{step}_wf {node}"] = workflow.get_node(node).inputs.get()
    found |= {f"[{step}]": plan_of(step).options for step in STEPS}
    modules = [step.module("verdicts") for step in STEPS.values()]
    found["[limits]"] = [name for module in modules for name in module.LIMITS]
    found["metrics"] = [name for module in modules for name in module.METRICS]
    return {key: sorted(names) for key, names in found.items()}


def flags(parser):
    return [flag for action in parser._actions for flag in action.option_strings]


if __name__ == "__main__":
    sections = {"signatures": signatures(listed_names()), "vocabulary": vocabulary()}
    blocks = (
        f' "{title}": {{\n' + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in section.items())
        for title, section in sections.items()
    )
    sys.stdout.write("{\n" + "\n },\n".join(blocks) + "\n }\n}\n")
