// One panel of a viewer: its picture, its curves and its marks.

const CELL_PIXELS = 10; // From this height on, samples are drawn as separate cells.

class Panel {
  constructor(figure) {
    this.figure = figure;
    this.plot = figure.querySelector(".plot");
    this.canvas = figure.querySelector("canvas");
    this.title = figure.querySelector("figcaption").textContent;
    this.marks = new Map();
  }

  /** `picture` is the painted `image`, if there is one. `levels` are the ticks' shares downward. */
  draw(scene, view, { image, picture, levels, guides }) {
    const { clientWidth: width, clientHeight: height } = this.plot;
    const places = drawTicks(this.figure.querySelector(".x-axis"), "x", scene.x, view, width);
    this.canvas.width = Math.round(width * devicePixelRatio);
    this.canvas.height = Math.round(height * devicePixelRatio);
    this.canvas.ariaLabel = [this.title, scene.subject].filter(Boolean).join(": ");
    const pen = this.canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    const at = { x: (share) => width * view.inPanel("x", share), y: (share) => height * view.inPanel("y", share) };
    if (picture) {
      drawPicture(pen, scene, image, picture, at);
    } else {
      pen.fillStyle = "#e4e7ea";
      for (const share of places) pen.fillRect(share * width, 0, 1, height);
      for (const share of levels) pen.fillRect(0, share * height, width, 1);
    }
    for (const curve of scene.curves) {
      if (guides || curve.style !== "dashed") drawCurve(pen, scene, curve, at);
    }
    for (const mark of scene.marks) this.place(mark, scene, view);
  }

  /** Every scene of a viewer has marks of the same names, whose elements stay and keep the focus. */
  place(mark, scene, view) {
    const key = JSON.stringify(mark.chooses ?? mark.text);
    if (!this.marks.has(key)) {
      const made = element(mark.chooses ? "button" : "span", { className: "mark", textContent: mark.text });
      if (mark.chooses) Object.assign(made, { ariaLabel: mark.name, title: mark.name }).dataset.choose = key;
      this.marks.set(key, this.plot.appendChild(made));
    }
    const made = this.marks.get(key);
    const [x, y] = ["x", "y"].map((axis) => view.inPanel(axis, shareOf(scene[axis], mark[axis])));
    Object.assign(made.style, { left: mark.chooses ? `${100 * x}%` : "", top: `${100 * y}%` });
    made.hidden = y < 0 || y > 1 || (mark.chooses !== null && (x < 0 || x > 1));
    if (mark.chooses) made.ariaPressed = mark.current;
  }
}

function drawPicture(pen, scene, image, picture, at) {
  const [[left, right], [top, bottom]] = [image.x.map(at.x), image.y.map(at.y)];
  pen.imageSmoothingEnabled = scene.smooth && (bottom - top) / image.height < CELL_PIXELS;
  pen.imageSmoothingQuality = "medium";
  pen.drawImage(picture, left, top, right - left, bottom - top);
}

function drawCurve(pen, scene, curve, at) {
  const [across, down] = [arrayOf(curve.x), arrayOf(curve.y)];
  Object.assign(pen, { strokeStyle: curve.colour, fillStyle: curve.colour, lineWidth: 1.4 });
  pen.setLineDash(curve.style === "dashed" ? [5, 7] : []);
  pen.beginPath();
  let joined = false;
  across.forEach((value, n) => {
    const [x, y] = [at.x(shareOf(scene.x, value)), at.y(shareOf(scene.y, down[n]))];
    const known = Number.isFinite(x + y);
    const alone = !joined && !Number.isFinite(across[n + 1] + down[n + 1]);
    if (known && (curve.style === "dots" || alone)) pen.fillRect(x - 2, y - 2, 4, 4);
    else if (known) pen[joined ? "lineTo" : "moveTo"](x, y);
    joined = known;
  });
  pen.stroke();
}
