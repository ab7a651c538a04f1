"""Matplotlib figures in one style, made without pyplot, so that they need no display."""

import io
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from upwave.qc.drawings import Chart, Picture

_FORMATS = {"line": "-", "dashed": "--", "dots": "o"}


class Plot(Figure):
    """A figure that shows itself in a notebook."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


def draw_charts(charts: Sequence[Chart], height: float = 3.6) -> Plot:
    """The charts side by side, `height` inches tall."""
    figure = Plot((6.4 * len(charts), height), layout="constrained")
    for axes, chart in zip(figure.subplots(1, len(charts), squeeze=False)[0], charts, strict=True):
        _frame(axes, chart)
        axes.set_ylabel(chart.y.label)
        axes.grid(color="#e4e7ea", linewidth=0.7)
        axes.spines[["top", "right"]].set_visible(False)
        if any(curve.label for curve in chart.curves):
            axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize=9)
    return figure


def draw(pictures: Sequence[Picture], height: float = 5.0) -> Plot:
    """The pictures side by side, `height` inches tall."""
    figure = Plot((0.6 + 3.6 * len(pictures), height), layout="constrained")
    grid = list(figure.subplots(1, len(pictures), sharey=True, squeeze=False)[0])
    for axes, picture in zip(grid, pictures, strict=True):
        x, y = picture.x, picture.y
        image = axes.imshow(
            picture.values.T,
            LinearSegmentedColormap.from_list("", list(picture.colours)),
            vmin=picture.limits[0],
            vmax=picture.limits[1],
            extent=(x.first, x.last, y.last, y.first),
            aspect="auto",
            interpolation="bilinear" if picture.smooth else "nearest",
            interpolation_stage="data",
        )
        _frame(axes, picture)
    grid[0].set_ylabel(pictures[0].y.label)
    if pictures[0].unit:
        figure.colorbar(image, ax=grid, label=pictures[0].unit, aspect=40, pad=0.02)
    return figure


def _frame(axes: Axes, chart: Chart) -> None:
    x, y = chart.x, chart.y
    for curve in chart.curves:
        width = 1.3 if curve.style == "line" else 0.9
        style = {"color": curve.colour, "label": curve.label, "linewidth": width}
        axes.plot(curve.x, curve.y, _FORMATS[curve.style], **style)  # type: ignore[arg-type]
    axes.set_xticks(*zip(*x.ticks(), strict=True))
    axes.set(xlim=(x.first, x.last), ylim=(y.last, y.first), xlabel=x.label)
    axes.set_title(chart.title, fontsize=11, parse_math=False)
