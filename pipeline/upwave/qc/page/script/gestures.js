// What the pointer, the wheel and the keys do on a viewer.

const LEAST_DRAG = 5; // Pixels. A shorter movement is a click.
const KEY_STEP = 0.2; // The share of a panel by which an arrow pans.
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

function inPanel(plot, { clientX, clientY }) {
  const box = plot.getBoundingClientRect();
  return { x: (clientX - box.left) / box.width, y: (clientY - box.top) / box.height };
}

/** A drag pans a zoomed view. Otherwise, or with Shift, it draws a box to zoom to. */
function followDrag(viewer, index, down) {
  const { view } = viewer;
  const { plot } = viewer.panels[index];
  const start = inPanel(plot, down);
  const box = view.zoomed && !down.shiftKey ? null : element("div", { className: "box" });
  const ended = new AbortController();
  const on = (type, listener) => plot.addEventListener(type, listener, { signal: ended.signal });
  let [last, moved] = [start, false];
  const range = (axis) => [start[axis], clamp(last[axis], 0, 1)].sort((a, b) => a - b);
  const end = () => {
    ended.abort();
    box?.remove();
  };
  plot.setPointerCapture(down.pointerId);
  on("pointermove", (event) => {
    moved ||= Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY) > LEAST_DRAG;
    if (!moved) return;
    const now = inPanel(plot, event);
    if (!box) view.pan({ x: last.x - now.x, y: last.y - now.y });
    last = now;
    if (box) {
      const [[left, right], [top, bottom]] = [range("x"), range("y")];
      plot.appendChild(box).style.inset = [top, 1 - right, 1 - bottom, left].map((share) => `${100 * share}%`).join(" ");
    }
  });
  on("pointercancel", end);
  on("pointerup", () => {
    end();
    if (!moved) return viewer.flip(index);
    const [from, to] = [0, 1].map((edge) => view.point({ x: range("x")[edge], y: range("y")[edge] }));
    if (box) view.set({ x: [from.x, to.x], y: [from.y, to.y] });
  });
}

/** Returns whether the key did anything. The arrows scroll the page until the view is zoomed. */
function pressKey(viewer, key) {
  const { view } = viewer;
  if (key === "+" || key === "=") view.zoom(0.5);
  else if (key === "-") view.zoom(2);
  else if (key === "0") view.reset();
  else if (key === "Enter") viewer.flip(0);
  else if (ARROWS[key] && view.zoomed) view.pan({ x: KEY_STEP * ARROWS[key][0], y: KEY_STEP * ARROWS[key][1] });
  else return false;
  return true;
}

function listenTo(viewer) {
  const cursor = document.getElementById("cursor");
  viewer.panels.forEach(({ plot }, index) => {
    plot.addEventListener("pointerdown", (event) => {
      if (event.button === 0 && event.isPrimary && !event.target.closest("button")) followDrag(viewer, index, event);
    });
    plot.addEventListener("pointermove", (event) => {
      Object.assign(cursor, { hidden: false, textContent: viewer.reading(index, inPanel(plot, event)) });
    });
    plot.addEventListener("pointerleave", () => (cursor.hidden = true));
    // The wheel by itself scrolls the page. A pinch on a touchpad comes with Ctrl.
    const turn = (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      viewer.view.zoom(2 ** clamp(event.deltaY / 100, -0.5, 0.5), inPanel(plot, event));
    };
    plot.addEventListener("wheel", turn, { passive: false });
  });
  viewer.frames.addEventListener("keydown", (event) => {
    const plain = event.target === viewer.frames && !(event.ctrlKey || event.metaKey || event.altKey);
    if (plain && pressKey(viewer, event.key)) event.preventDefault();
  });
  viewer.root.addEventListener("click", ({ target }) => {
    const { show, zoom } = target.dataset;
    if (show) viewer.show(show);
    if (zoom === "all") viewer.view.reset();
    else if (zoom) viewer.view.zoom(Number(zoom));
  });
}
