// The part of the axes that is in view, as shares from 0 to 1. Tied viewers have one between them.

const FEWEST_CELLS = 4; // That a picture can be zoomed to, across or down.
const CHART_CELLS = 1000; // Stands in for them on a chart.

class View {
  x = [0, 1];
  y = [0, 1];
  viewers = [];

  get zoomed() {
    return this.x[1] - this.x[0] < 1 || this.y[1] - this.y[0] < 1;
  }

  /** From shares of a panel to shares of the axes. */
  point(inPanel) {
    const along = (axis) => this[axis][0] + inPanel[axis] * (this[axis][1] - this[axis][0]);
    return { x: along("x"), y: along("y") };
  }

  /** The reverse, for one axis. */
  inPanel(axis, share) {
    return (share - this[axis][0]) / (this[axis][1] - this[axis][0]);
  }

  /** Shows a range of each axis, as nearly as the edges and the size of a sample allow. */
  set(ranges) {
    const key = this.viewers[0].scene.images[0];
    ["x", "y"].forEach((axis, index) => {
      const [first, last] = ranges[axis];
      const cells = key ? imageOf(key).size[index] : CHART_CELLS;
      const span = Math.min(Math.max(Math.abs(last - first), FEWEST_CELLS / cells), 1);
      const start = clamp((first + last - span) / 2, 0, 1 - span);
      this[axis] = [start, start + span];
    });
    for (const viewer of this.viewers) viewer.drawSoon();
  }

  reset() {
    this.set({ x: [0, 1], y: [0, 1] });
  }

  zoom(factor, inPanel = { x: 0.5, y: 0.5 }) {
    const fixed = this.point(inPanel);
    const scaled = (axis) => this[axis].map((edge) => fixed[axis] + factor * (edge - fixed[axis]));
    this.set({ x: scaled("x"), y: scaled("y") });
  }

  /** By shares of a panel. */
  pan(by) {
    const moved = (axis) => this[axis].map((edge) => edge + by[axis] * (this[axis][1] - this[axis][0]));
    this.set({ x: moved("x"), y: moved("y") });
  }
}
