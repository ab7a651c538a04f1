// Starts the page.

const viewOf = remembered(() => new View());
const viewers = [...document.querySelectorAll(".viewer")].map((root, index) => {
  const data = DATA.viewers[index];
  return new Viewer(root, data, viewOf(data.tie || index));
});

/** Notes differ in length from gather to gather, which must not move what the reader looks at. */
function showGather(gather, display) {
  const focused = viewers.find((viewer) => viewer.root.contains(document.activeElement) && viewer.onScreen);
  const anchor = scrollY > 0 && (focused ?? viewers.find((viewer) => viewer.onScreen))?.frames;
  const top = () => (anchor ? anchor.getBoundingClientRect().top : 0);
  const before = top();
  for (const viewer of viewers) viewer.update(gather, display);
  if (anchor) scrollBy(0, top() - before);
}

/** Links and the keyboard's focus must stop clear of whatever stays at the top of the window. */
function measureBar() {
  const sticky = (bar) => (getComputedStyle(bar).position === "sticky" ? bar.offsetHeight : 0);
  const height = Math.max(...[...document.querySelectorAll("header, #controls")].map(sticky));
  document.documentElement.style.setProperty("--bar", `${height}px`);
}

const controls = document.getElementById("controls");
if (controls) new Chooser(controls, showGather);
else showGather(0, { guides: true });
measureBar();
for (const viewer of viewers) {
  listenTo(viewer);
  viewer.show("all");
  new ResizeObserver(() => viewer.drawSoon()).observe(viewer.frames);
}
addEventListener("resize", measureBar);
controls?.addEventListener("input", measureBar);
addEventListener("beforeprint", () => drawWaiting());
