// The controls at the top: which gather is shown, and how. The browser's history keeps both.

const DISPLAY = ["gain", "clip", "mute"];

class Chooser {
  /** `changed(gather, display)` is called now, and after every change. */
  constructor(form, changed) {
    Object.assign(this, { fields: form.elements, changed, index: DATA.first });
    this.fill("line", DATA.gathers.map(({ line }) => [line, line]));
    this.fill("cable", DATA.gathers.map(({ cable }) => [cable, `Cable ${cable + 1}`]));
    form.addEventListener("input", ({ target }) => this.follow(target));
    document.addEventListener("click", ({ target }) => {
      if (target.dataset.step) this.step(Number(target.dataset.step));
      if (target.dataset.choose) this.choose(JSON.parse(target.dataset.choose));
    });
    document.addEventListener("keydown", (event) => {
      const by = { n: 1, p: -1 }[event.key.toLowerCase()];
      if (by && !(event.ctrlKey || event.metaKey || event.altKey || event.target.matches("select"))) this.step(by);
    });
    // A link within the page makes a new entry in the history.
    addEventListener("hashchange", () => this.remember());
    addEventListener("pageshow", () => this.restore());
    this.restore();
  }

  get gather() {
    return DATA.gathers[this.index];
  }

  get display() {
    const { gain, clip, mute, guides } = this.fields;
    return { gain: gain.value, clip: Number(clip.value), mute: Number(mute.value), guides: guides.checked };
  }

  /** A menu with no choice is hidden, but for that of the gathers. */
  fill(name, pairs) {
    const options = [...new Map(pairs)].map(([value, text]) => new Option(text, value));
    const menu = this.fields[name];
    if (options.map((each) => each.value).join() !== [...menu.options].map((each) => each.value).join()) {
      menu.replaceChildren(...options);
    }
    menu.hidden = options.length < 2 && name !== "gather";
  }

  onLine(line) {
    return DATA.gathers.filter((each) => each.line === line && each.cable === this.gather.cable);
  }

  follow({ id, value }) {
    if (id === "line") {
      const [place, others] = [this.onLine(this.gather.line).indexOf(this.gather), this.onLine(value)];
      this.choose(others[Math.min(place, others.length - 1)]);
    } else if (id === "cable") this.choose({ cable: Number(value) });
    else if (id === "gather") this.choose({ row: Number(value) });
    else this.apply();
  }

  choose(wanted) {
    const { row, cable } = { ...this.gather, ...wanted };
    this.index = DATA.gathers.findIndex((each) => each.row === row && each.cable === cable);
    this.apply();
  }

  step(by) {
    this.choose(DATA.gathers.at((this.index + by) % DATA.gathers.length));
  }

  apply() {
    const { line, cable, row } = this.gather;
    const { display, fields } = this;
    this.fill("gather", this.onLine(line).map((each) => [each.row, each.name]));
    [fields.line.value, fields.cable.value, fields.gather.value] = [line, cable, row];
    fields.clip.nextElementSibling.value = display.clip ? `${display.clip > 0 ? "+" : ""}${display.clip} dB` : "auto";
    fields.mute.nextElementSibling.value = display.mute ? `${Math.round(DATA.water / display.mute)} m/s` : "off";
    this.changed(this.index, display);
    this.remember();
  }

  remember() {
    history.replaceState({ gather: this.gather, display: this.display }, "");
  }

  /** The page may have been written again since, with other gathers. */
  restore() {
    const { gather, display } = history.state ?? {};
    const index = DATA.gathers.findIndex((each) => each.row === gather?.row && each.cable === gather?.cable);
    if (index >= 0) {
      this.index = index;
      for (const name of DISPLAY) this.fields[name].value = display[name];
      this.fields.guides.checked = display.guides;
    }
    this.apply();
  }
}
