"""A comparison's HTML page, and the files of its figures."""

from collections.abc import Sequence

from ....nodes.system.atomic import write_file
from ...present import html
from ...present.style import styled
from .comparison import Comparison
from .metric_figure import has_values, metric_figure, x_key_of
from .point_figures import CAPTIONS, MOST_PANELS, drawn_points, point_figure
from .presentation import comparison_tables, shown_measures

_MOST_METHODS_IN_TITLE = 4
_RANKING_NOTE = (
    "Methods are ranked by the scenario's objective, or by the sum rate if it names none. One is "
    "called the best only if its paired 95% interval against each other method supports that."
)


def _metric_image(result: Comparison, name: str, formats: Sequence[str]) -> str:
    measure = result.measures[name]
    shape = "bars" if x_key_of(result.entries) is None else "bands or bars"
    caption = f"The {measure.words}. The {shape} are each method's own 95% confidence intervals."
    figure = metric_figure(result.entries, name, measure, result.key_labels)
    return html.image(figure, caption, result.folder / name, formats, zoom=1.5)


def _further_metrics(result: Comparison) -> list[str]:
    """The measures to draw after the main one. One that is zero throughout shows nothing."""
    return [
        name
        for name in shown_measures(result)
        if name != result.judge.name
        and has_values(result.entries, name)
        and any(entry.estimates[name].mean for entry in result.entries)
    ]


def _point_sections(result: Comparison, formats: Sequence[str]) -> dict[str, list[str]]:
    sections: dict[str, list[str]] = {}
    for kind, caption in CAPTIONS.items():
        points = drawn_points(result.points, result.curve_axes, kind)
        if not points or (kind == "mean_rates" and not result.channel_varies):
            continue
        if len(points) > MOST_PANELS:
            caption += f" Only the first {MOST_PANELS} points are drawn."
        figure = point_figure(points, result.curve_axes, kind, result.key_labels)
        title = kind.replace("_", " ").capitalize()
        sections[title] = [html.image(figure, caption, result.folder / kind, formats)]
    return sections


def write_page(result: Comparison, formats: Sequence[str]) -> None:
    """Write the page, and beside it each figure in these formats."""
    opening = [html.element("p", result.conclusion, "result")]
    sections = {table.title: [html.table(table)] for table in comparison_tables(result)}
    sections["Methods"] += [html.element("p", _RANKING_NOTE, "note")]
    sections["Methods"] += [html.element("p", notice.text, "warning") for notice in result.warnings]
    with styled():
        if has_values(result.entries, result.judge.name):
            opening.append(_metric_image(result, result.judge.name, formats))
        # Drawing is slow, so these many figures are left out if no files are wanted.
        if result.keys and formats:
            images = [_metric_image(result, name, formats) for name in _further_metrics(result)]
            if images:
                sections["Other metrics"] = [html.side_by_side(images)]
        sections |= _point_sections(result, formats)
    title = f"{result.name}: {len(result.methods)} methods"
    if len(result.methods) <= _MOST_METHODS_IN_TITLE:
        title = f"{result.name}: {', '.join(result.methods)}"
    write_file(result.page, html.document(title, opening, sections).encode())
