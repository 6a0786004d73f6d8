"""A result's summary as HTML, for a notebook."""

from html import escape

from deeds.analysis.figures import problem_of
from deeds.analysis.result import Result
from deeds.analysis.summary import headline, summary_rows
from deeds.analysis.words import printable

_LEFT = 'style="text-align:left"'


def summary_html(result: Result) -> str:
    problem = problem_of(result)
    rows = "".join(
        f"<tr><th {_LEFT}>{_shown(label)}</th><td {_LEFT}>{_shown(value)}</td></tr>"
        for label, value in summary_rows(result, problem)
    )
    # These two classes keep Jupyter from reading the text between two dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><strong>{_shown(headline(result, problem))}</strong>'
        f"<table>{rows}</table></div>"
    )


def _shown(text: str) -> str:
    return escape(printable(text))
