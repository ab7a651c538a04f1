// Draws the viewers that have changed: those on the screen at once, and the others in quiet moments.

const QUIET_MILLISECONDS = 120; // After the last change.
const waiting = new Set();
let [frame, timer] = [0, 0];

function schedule(viewer) {
  waiting.add(viewer);
  document.body.ariaBusy = true;
  clearTimeout(timer);
  frame ||= requestAnimationFrame(() => {
    frame = 0;
    drawWaiting([...waiting].filter((each) => each.onScreen));
    drawTheRest(QUIET_MILLISECONDS);
  });
}

function drawWaiting(viewers = [...waiting]) {
  for (const viewer of viewers) {
    waiting.delete(viewer);
    viewer.draw();
  }
  document.body.ariaBusy = waiting.size > 0;
}

function drawTheRest(delay) {
  timer = setTimeout(() => {
    drawWaiting([...waiting].slice(0, 4));
    if (waiting.size) drawTheRest(0);
  }, delay);
}
