// A row of panels that are compared, side by side or one at a time.

class Viewer {
  shown = "all";
  previous = "all";

  constructor(root, data, view) {
    Object.assign(this, { root, data, view });
    this.frames = root.querySelector(".frames");
    this.panels = [...root.querySelectorAll("figure")].map((figure) => new Panel(figure));
    view.viewers.push(this);
  }

  /** Shows the gather with this index, with the reader's gain, clip, mute and guides. */
  update(gather, display) {
    const scene = this.data.scenes[this.data.sceneOf[gather] ?? 0];
    const settings = scene.images[0] && scene.gain !== null ? [display.gain, display.clip, display.mute].join() : "";
    const changed = scene !== this.scene || settings !== this.settings;
    if (!changed && display.guides === this.display.guides) return;
    if (changed) this.pictures = null;
    if (scene !== this.scene) this.describe(scene);
    Object.assign(this, { scene, settings, display });
    this.drawSoon();
  }

  describe(scene) {
    const words = scene.note.split("`").map((part, n) => (n % 2 ? element("code", { textContent: part }) : part));
    const [across, down] = scene.images[0] ? imageOf(scene.images[0]).steps : [1, 1];
    if (scene.smooth && across * down > 1) {
      const averaged = down > 1 ? `, averaged over ${down} rows` : "";
      words.push(` To fit the page, this keeps one column in ${across}${averaged}.`);
    }
    this.root.querySelector(".subject").textContent = scene.subject;
    this.root.querySelector(".x-label").textContent = scene.x.label;
    this.root.querySelector(".note").replaceChildren(...keysOf(scene), ...words);
  }

  /** One panel by its index, or "all". */
  show(choice) {
    if (choice !== this.shown) [this.previous, this.shown] = [this.shown, choice];
    this.panels.forEach(({ figure }, index) => (figure.hidden = choice !== "all" && choice !== String(index)));
    for (const button of this.root.querySelectorAll("[data-show]")) button.ariaPressed = button.dataset.show === choice;
    this.drawSoon();
  }

  /** Enlarges a panel. Once one is, flips between the last two that were shown. */
  flip(index) {
    if (this.panels.length < 2) return;
    const other = this.previous !== "all" ? this.previous : this.shown === "0" ? "1" : "0";
    this.show(this.shown === "all" ? String(index) : other);
  }

  /** A viewer on the screen is drawn with the next frame, and the others when there is time. */
  drawSoon() {
    schedule(this);
  }

  get onScreen() {
    const { top, bottom } = this.root.getBoundingClientRect();
    return bottom > 0 && top < innerHeight;
  }

  draw() {
    const { scene, view } = this;
    const images = scene.images.map((key) => key && imageOf(key));
    if (!this.pictures) {
      const gains = this.settings ? gainsOf(scene, this.display) : null;
      this.pictures = images.map((image) => image && painted(scene, image, gains));
    }
    const strip = this.root.querySelector(".y-axis");
    const levels = drawTicks(strip, "y", scene.y, view, strip.clientHeight);
    strip.append(element("b", { textContent: scene.y.label }));
    this.panels.forEach((panel, index) => {
      const content = { image: images[index], picture: this.pictures[index], levels, guides: this.display.guides };
      if (!panel.figure.hidden) panel.draw(scene, view, content);
    });
    this.root.classList.toggle("zoomed", view.zoomed);
  }

  /** What lies at a point of a panel, in words. */
  reading(index, inPanel) {
    const { scene } = this;
    const point = this.view.point(inPanel);
    const parts = ["x", "y"].map((axis) => `${scene[axis].label}: ${nameOn(scene[axis], between(scene[axis], point[axis]), 5)}`);
    const value = scene.images[index] && (scene.smooth || scene.unit) && valueAt(scene, imageOf(scene.images[index]), point);
    if (Number.isFinite(value)) parts.push(`Value: about ${plainly(value, 2)}`);
    return parts.join(" · ");
  }
}
