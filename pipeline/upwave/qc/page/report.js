"use strict";

function show(viewer, choice) {
  viewer.dataset.choice = choice;
  for (const button of viewer.querySelectorAll("button")) {
    button.setAttribute("aria-pressed", button.value === choice);
  }
  for (const set of viewer.querySelectorAll(".frames")) {
    [...set.children].forEach((frame, index) => {
      frame.hidden = choice !== "all" && choice !== String(index);
    });
  }
}

document.addEventListener("click", ({ target }) => {
  const viewer = target.closest(".viewer");
  if (!viewer || viewer.dataset.frames < 2) return;
  const { choice = "all", previous } = viewer.dataset;
  let next = target.closest("button")?.value;
  if (!next && target.closest(".plot")) {
    // A click on a picture enlarges it; later clicks flip between the last two that were shown.
    const frame = target.closest(".frame");
    const other = previous && previous !== "all" ? previous : choice === "0" ? "1" : "0";
    next = choice === "all" ? String([...frame.parentNode.children].indexOf(frame)) : other;
  }
  if (next && next !== choice) {
    viewer.dataset.previous = choice;
    show(viewer, next);
  }
});

document.getElementById("shot")?.addEventListener("change", ({ target }) => {
  for (const set of document.querySelectorAll("[data-shot]")) {
    set.hidden = set.dataset.shot !== target.value;
  }
});

document.addEventListener("mousemove", ({ target, clientX, clientY }) => {
  const cursor = document.getElementById("cursor");
  const plot = target.closest?.(".plot");
  const readings = [];
  if (plot) {
    const [left, right, top, bottom] = JSON.parse(plot.dataset.extent);
    const box = plot.getBoundingClientRect();
    const values = {
      x: left + ((right - left) * (clientX - box.left)) / box.width,
      y: top + ((bottom - top) * (clientY - box.top)) / box.height,
    };
    for (const [axis, value] of Object.entries(values)) {
      const label = plot.querySelector(`.${axis}-label[data-read]`);
      if (label) readings.push(`${label.textContent}: ${Number(value.toPrecision(4))}`);
    }
  }
  cursor.textContent = readings.join("   ");
  cursor.hidden = !readings.length;
});
