"""Matplotlib figures in one style, made without pyplot, so that they need no display."""

import io
from collections.abc import Sequence

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure

from upwave.qc.pictures import Axis, Picture

BLUE, ORANGE, GREEN, GREY, RED = "#1668a8", "#d9730d", "#2a8a5b", "#737b85", "#c4302b"
COLOURS = (GREY, BLUE, ORANGE, GREEN, "#8456b0", RED)


class Plot(Figure):
    """A figure that shows itself in a notebook."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


def charts(rows: int, columns: int, size: tuple[float, float]) -> tuple[Plot, list[Axes]]:
    """A figure of `size` inches, with its axes in reading order. Columns share their x axis.

    The margins are fixed, since fitting them would take longer than the drawing.
    """
    (width, height), figure = size, Plot(size)
    margins = {"left": 0.8 / width, "right": 1 - 0.15 / width, "wspace": 0.17}
    margins |= {"bottom": 0.52 / height, "top": 1 - 0.32 / height, "hspace": 0.3}
    grid = figure.subplots(rows, columns, sharex="col", squeeze=False)
    figure.subplots_adjust(**margins)
    return figure, list(grid.ravel())


def finish_chart(axes: Axes, x: str = "", y: str = "", columns: int = 1) -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.grid(color="#e4e7ea", linewidth=0.7)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            frameon=False,
            fontsize=9,
            borderaxespad=0.1,
            columnspacing=1.2,
        )


def name_ticks(axes: Axes, axis: Axis, most: int = 6) -> None:
    values, names = zip(*axis.ticks(most), strict=True)
    axes.set_xticks(values, names)


def colour_map(picture: Picture) -> Colormap:
    colours = picture.colours
    chosen = colormaps[colours] if isinstance(colours, str) else ListedColormap(list(colours))
    return chosen.with_extremes(bad="white")


def draw(pictures: Sequence[Picture], height: float = 5.0) -> Plot:
    """The pictures side by side."""
    figure = Plot((0.6 + 3.6 * len(pictures), height), layout="constrained")
    grid = list(figure.subplots(1, len(pictures), sharey=True, squeeze=False)[0])
    for axes, picture in zip(grid, pictures, strict=True):
        x, y = picture.x, picture.y
        image = axes.imshow(
            picture.values.T,
            colour_map(picture),
            vmin=picture.limits[0],
            vmax=picture.limits[1],
            extent=(x.first, x.last, y.last, y.first),
            aspect="auto",
            interpolation="bilinear" if picture.smooth else "nearest",
            interpolation_stage="data",
        )
        axes.autoscale(False)
        for across, down in picture.curves:
            axes.plot(across, down, "w--", linewidth=0.8)
        axes.set_title(picture.title, fontsize=11, parse_math=False)
        axes.set_xlabel(x.label)
        name_ticks(axes, x)
    grid[0].set_ylabel(pictures[0].y.label)
    if pictures[0].unit:
        figure.colorbar(image, ax=grid, label=pictures[0].unit, aspect=40, pad=0.02)
    return figure
