"""Directives that make the manual's tables from the code, so that each fact is declared once."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from nipype_tsqa.interfaces.base import PLUMBING, DiagnosticInputSpec, DiagnosticOutputSpec
from nipype_tsqa.interfaces.options import options_of
from nipype_tsqa.verdicts.verdict import all_limits, all_metrics
from nipype_tsqa.workflows.plan import LEVELS
from nipype_tsqa.workflows.settings import plan_of


class _Table(SphinxDirective):
    """A table whose first column holds names. Some take the name of a diagnostic."""

    optional_arguments = 1
    headings: Sequence[str]

    def rows(self, *name: str) -> Iterable[Sequence[str]]:
        """Give the rows."""
        raise NotImplementedError

    def run(self) -> list[nodes.Node]:
        """Build the table."""
        rows = list(self.rows(*self.arguments))
        group = nodes.tgroup(cols=len(self.headings))
        group += [nodes.colspec(colwidth=1) for _ in self.headings]
        group += nodes.thead("", _row(map(nodes.Text, self.headings)))
        group += nodes.tbody(
            "", *(_row([nodes.literal(text=name), *map(nodes.Text, rest)]) for name, *rest in rows)
        )
        return [nodes.table("", group, classes=["colwidths-auto"])] if rows else []


class _Options(_Table):
    headings = ("Option", "Meaning", "Default")

    def rows(self, name: str) -> Iterable[Sequence[str]]:
        plan = plan_of(name)
        for key, option in options_of(plan.interface.input_spec, without=PLUMBING).items():
            default = _shown(option.default)
            by_level = {
                level: _shown(plan.defaults_at(level).get(key, option.default)) for level in LEVELS
            }
            if len(set(by_level.values())) > 1:
                changes = [f"{v} at level {k}" for k, v in by_level.items() if v != default]
                default += f" ({', '.join(changes)})"
            elif by_level["standard"] != default:
                default += f" (workflow: {by_level['standard']})"
            allowed = "" if option.is_switch else f" Takes {option.allowed}."
            fixed = " Not a key of config files." if key in plan.hidden else ""
            yield key, _sentence(option.description) + allowed + fixed, default


class _Outputs(_Table):
    headings = ("Output", "Holds")

    def rows(self, name: str) -> Iterable[Sequence[str]]:
        outputs = options_of(plan_of(name).interface.output_spec, DiagnosticOutputSpec().get())
        return [(key, _sentence(output.description)) for key, output in outputs.items()]


class _Common(_Table):
    headings = ("Name", "Kind", "Meaning")

    def rows(self) -> Iterable[Sequence[str]]:
        for kind, spec in ("input", DiagnosticInputSpec), ("output", DiagnosticOutputSpec):
            for key, option in options_of(spec).items():
                yield key, kind, _sentence(option.description)


class _Metrics(_Table):
    headings = ("Metric", "Meaning", "Units")

    def rows(self) -> Iterable[Sequence[str]]:
        return [(key, one.description, one.units or "") for key, one in all_metrics().items()]


class _Limits(_Table):
    headings = ("Limit", "Default", "Meaning and reason")

    def rows(self) -> Iterable[Sequence[str]]:
        return [(key, f"{one.default:g}", one.reason) for key, one in all_limits().items()]


def _row(cells: Iterable[nodes.Node]) -> nodes.row:
    return nodes.row("", *(nodes.entry("", nodes.paragraph("", "", cell)) for cell in cells))


def _shown(value: Any) -> str:
    return "" if value is None else json.dumps(value)


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def setup(app: Sphinx) -> dict[str, Any]:
    """Add each table as a directive, such as ``tsqa-options``."""
    for directive in _Options, _Outputs, _Common, _Metrics, _Limits:
        app.add_directive(f"tsqa-{directive.__name__[1:].lower()}", directive)
    return {"parallel_read_safe": True}
