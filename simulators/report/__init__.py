"""One self-contained page that tells neighbours what they would save."""

from simulators.report.page import render_report

__all__ = ["render_report"]
