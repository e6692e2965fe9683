// One of the two graphs: its choice, its parameters and its link.

import { ask, coalesced, element, say } from "./common.js";
import { parameterRow } from "./controls.js";
import { hideOverlapping, showOutcome } from "./outcome.js";

// Bit errors run from 0.01 % to 10 % in equal ratios, after a first step for none.
const SLIDERS = {
  loss: { valueAt: (step) => step / 100, stepOf: (value) => 100 * value },
  ber: {
    valueAt: (step) => step && Number((10 ** ((step - 41) / 10)).toPrecision(2)),
    stepOf: (value) => value && 41 + 10 * Math.log10(value),
  },
};
const SWITCH = {
  name: "enabled",
  schema: { type: "boolean", description: "A stage that is off passes its input on." },
};

export class Side {
  stages = [];
  changes = {};
  report = null;

  constructor(key, graphs, { timeline, onSlide, onChoice, onListen }) {
    Object.assign(this, { key, timeline, onSlide, onChoice });
    this.card = document.getElementById("side").content.firstElementChild.cloneNode(true);
    this.card.classList.add(key);
    this.lane = document.querySelector(`.lane.${key} .track`);
    new ResizeObserver(() => hideOverlapping(this.lane)).observe(this.lane);
    document.getElementById("sides").append(this.card);
    this.find(".badge").textContent = key.toUpperCase();
    this.find(".graph").append(...graphs.map((name) => new Option(name, name)));
    this.find(".graph").onchange = ({ target }) => this.choose(target.value);
    this.find(".reset").onclick = () => this.choose(this.graph);
    this.find(".listen").onclick = () => onListen(this);
    this.find(".download").onclick = () => this.download();
    this.find(".pictured").onchange = ({ target }) => {
      this.pictured = target.value;
      this.run();
    };
    for (const [name, { valueAt }] of Object.entries(SLIDERS)) {
      this.find(`.${name}`).oninput = ({ target }) => onSlide(name, valueAt(target.valueAsNumber));
    }
    this.run = coalesced((stale) => this.fetchReport(stale), (error) => this.fail(error));
  }

  find(selector) {
    return this.card.querySelector(selector);
  }

  get channel() {
    return this.stages.find((stage) => stage.type === "channel");
  }

  async choose(graph) {
    this.find(".graph").value = graph;
    this.card.ariaBusy = "true";
    const stages = await ask("stages", { graph }).catch(() => []); // the run will say why
    if (this.find(".graph").value !== graph) return;
    const wanted = this.open?.id ?? "framer";
    const open = stages.find(({ id }) => id === wanted) ?? stages[0];
    Object.assign(this, { graph, stages, open, changes: {} });
    this.showChanges();
    this.showParameters();
    this.run();
    this.onChoice();
  }

  original(stage, name) {
    return name === SWITCH.name ? stage.enabled : stage.parameters.find((p) => p.name === name).value;
  }

  value(stage, name) {
    const key = `${stage.id}.${name}`;
    return key in this.changes ? this.changes[key] : this.original(stage, name);
  }

  set(stage, name, value) {
    const key = `${stage.id}.${name}`;
    this.changes[key] = value;
    if (JSON.stringify(value) === JSON.stringify(this.original(stage, name))) delete this.changes[key];
    this.showChanges();
    this.run();
  }

  slide(name, value) {
    if (!this.channel) return;
    this.set(this.channel, name, value);
    const typing = this.find(".parameters").contains(document.activeElement);
    if (this.open === this.channel && !typing) this.showParameters();
  }

  showChanges() {
    const keys = Object.keys(this.changes);
    this.find(".reset").disabled = !keys.length;
    this.find(".link").disabled = !this.channel;
    for (const [name, { stepOf }] of Object.entries(SLIDERS)) {
      const [slider, value] = [this.find(`.${name}`), this.channel ? this.value(this.channel, name) : 0];
      slider.value = stepOf(value);
      slider.ariaValueText = slider.nextElementSibling.value = `${+(100 * value).toPrecision(2)} %`;
    }
    const chip = (stage) => {
      const button = element("button", { ariaPressed: String(stage === this.open) }, stage.id);
      button.classList.toggle("off", !this.value(stage, SWITCH.name));
      button.classList.toggle("changed", keys.some((key) => key.startsWith(`${stage.id}.`)));
      button.onclick = () => {
        this.open = stage;
        this.showChanges();
        this.showParameters();
        this.find('[aria-pressed="true"]').focus();
      };
      return button;
    };
    const parts = [...new Set(this.stages.map((stage) => stage.part))].map((part) => {
      const chips = this.stages.filter((stage) => stage.part === part).map(chip);
      return element("div", { className: "part" }, part, element("div", {}, ...chips));
    });
    this.find(".stages").replaceChildren(...parts);
  }

  showParameters() {
    const stage = this.open;
    if (!stage) return this.find(".parameters").replaceChildren();
    const rows = [...stage.parameters, SWITCH].map((parameter) => {
      const mark = () => row.classList.toggle("changed", `${stage.id}.${parameter.name}` in this.changes);
      const row = parameterRow(parameter, this.value(stage, parameter.name), (value) => {
        if (stage === this.channel && parameter.name in SLIDERS) this.onSlide(parameter.name, value);
        else this.set(stage, parameter.name, value);
        mark();
      });
      mark();
      return row;
    });
    this.find(".parameters").replaceChildren(element("p", {}, stage.summary), ...rows);
  }

  post(action) {
    const { graph, changes, pictured } = this;
    return ask(`clips/${this.timeline.clip.id}/${action}`, {}, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify({ graph, changes, pictured }),
    });
  }

  async fetchReport(stale) {
    const { graph } = this;
    const { clip } = this.timeline;
    if (!clip || !graph) return;
    this.card.ariaBusy = "true";
    const report = await this.post("run");
    if (clip !== this.timeline.clip || graph !== this.graph) return;
    this.report = report;
    await this.show();
    this.card.ariaBusy = String(stale() || graph !== this.find(".graph").value);
  }

  fail(error) {
    this.report = null;
    this.show();
    say(this.find(".notice"), error.message);
    this.card.ariaBusy = "false";
  }

  show() {
    this.timeline.markEndpoints(this.key, this.report?.utterances ?? []);
    return showOutcome(this.card, this.lane, this.report, this.timeline.view);
  }

  download() {
    const href = URL.createObjectURL(new Blob([this.report.yaml], { type: "application/yaml" }));
    const stem = this.graph.split(/[\\/]/).pop().replace(/\.ya?ml$| \(as given\)$/, "");
    element("a", { href, download: `${stem}-explored.yaml` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
}
