"""Prometheus's text format."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from starlette.responses import Response


class Metric(NamedTuple):
    name: str
    """Without the prefix. One that ends in `_total` is a counter."""
    help: str
    value: float | Mapping[str, float] | None
    """A mapping gives one sample for each value of `label`. None leaves the metric out."""
    label: str = ""


def metrics_response(metrics: Iterable[Metric]) -> Response:
    lines = []
    for short_name, text, value, label in metrics:
        if value is None:
            continue
        name = f"commonwatt_{short_name}"
        lines += [f"# HELP {name} {text}", f"# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}"]
        if isinstance(value, Mapping):
            lines += [f'{name}{{{label}="{_escape(key)}"}} {float(each)!r}' for key, each in value.items()]
        else:
            lines.append(f"{name} {float(value)!r}")
    return Response("\n".join(lines) + "\n", media_type="text/plain; version=0.0.4")


def _escape(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
