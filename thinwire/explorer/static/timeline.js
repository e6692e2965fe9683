// The waveform and the spectrogram, with the frame, the selection and the endpoints over them.

import { ask, axis, coalesced, draw, place, style } from "./common.js";

const COLUMNS = 1400;
const DRAG_PIXELS = 4;
const KEY_STEPS_S = { ArrowLeft: -0.01, ArrowRight: 0.01 };
const SHADES = ["#fbfcfe", "#cfe3f0", "#6fb3d2", "#3a66b0", "#47267d", "#160b30"];
const byId = (id) => document.getElementById(id);

export class Timeline {
  selection = null;
  endpoints = { a: [], b: [] };

  constructor({ onPick, onSelect, onError }) {
    Object.assign(this, { onPick, onSelect });
    this.fetchSpectrogram = coalesced(async (stale) => {
      const [start, end] = this.view;
      const picture = await ask(`clips/${this.clip.id}/spectrogram`, { start, end });
      if (stale()) return;
      this.spectrogram = picture;
      await this.draw();
    }, onError);
    byId("timeline").onpointerdown = (event) => this.clip && this.drag(event);
    byId("timeline").onkeydown = ({ key }) => {
      if (this.clip && key in KEY_STEPS_S) onPick(this.within(this.frame.time + KEY_STEPS_S[key]));
    };
  }

  open(clip, buffer) {
    Object.assign(this, { clip, buffer, frame: null, endpoints: { a: [], b: [] } });
    this.selection = null;
    this.show([0, clip.seconds]);
  }

  get zoomed() {
    return this.view[1] - this.view[0] < this.clip.seconds;
  }

  show(view) {
    this.view = view;
    this.waveform = envelope(this.buffer, view);
    this.select(null);
    if (this.frame) this.markFrame(this.frame.time, this.frame.seconds);
    this.fetchSpectrogram();
  }

  select(span) {
    this.selection = span;
    byId("selection").hidden = !span;
    if (span) place(byId("selection"), span, this.view);
    this.onSelect();
  }

  markFrame(time, seconds) {
    this.frame = { time, seconds };
    place(byId("cursor"), [time - seconds / 2, time + seconds / 2], this.view);
  }

  markPlayhead(time) {
    byId("playhead").hidden = time === null;
    if (time !== null) place(byId("playhead"), [time, time], this.view).style.width = "";
  }

  markEndpoints(side, spans) {
    if (JSON.stringify(spans) === JSON.stringify(this.endpoints[side])) return;
    this.endpoints[side] = spans;
    if (this.spectrogram) this.draw();
  }

  within(time) {
    return Math.min(Math.max(time, this.view[0]), this.view[1]);
  }

  drag(down) {
    const area = byId("timeline");
    const { left, width } = area.querySelector(".overlay").getBoundingClientRect();
    const [start, end] = this.view;
    const timeOf = ({ clientX }) => this.within(start + ((clientX - left) / width) * (end - start));
    const spanTo = (event) => {
      const span = [timeOf(down), timeOf(event)].sort((x, y) => x - y);
      return ((span[1] - span[0]) / (end - start)) * width > DRAG_PIXELS ? span : null;
    };
    area.setPointerCapture(down.pointerId);
    area.onpointermove = (event) => spanTo(event) && this.select(spanTo(event));
    area.onpointerup = (event) => spanTo(event) || this.onPick(timeOf(event));
    area.onlostpointercapture = () => (area.onpointermove = area.onpointerup = null);
  }

  draw() {
    const { start, step, step_hz, floor_db, db } = this.spectrogram;
    const peak = 1.05 * Math.max(1e-4, ...this.waveform.y.map(Math.abs));
    const traces = [
      { ...this.waveform, mode: "lines", line: { width: 1, color: "#33415a", simplify: false } },
      {
        type: "heatmap", yaxis: "y2", z: db, x0: start, dx: step, y0: 0, dy: step_hz / 1000,
        zmin: floor_db, zmax: 0, zsmooth: "fast", showscale: false,
        colorscale: SHADES.map((shade, n) => [n / (SHADES.length - 1), shade]),
      },
    ];
    const shapes = Object.entries(this.endpoints).flatMap(([side, spans]) =>
      spans.map(([x0, x1]) => ({
        type: "rect", layer: "below", yref: "y domain", x0, x1, line: { width: 0 },
        y0: side === "a" ? 0.5 : 0, y1: side === "a" ? 1 : 0.5,
        fillcolor: style(`--${side}`), opacity: 0.16,
      })),
    );
    return draw(byId("timeline-plot"), traces, {
      shapes,
      xaxis: axis({ range: [...this.view], anchor: "y2", ticksuffix: " s", showgrid: false }),
      yaxis: axis({ domain: [0.64, 1], range: [-peak, peak], nticks: 4, title: "amplitude" }),
      yaxis2: axis({ domain: [0, 0.61], range: [0, 4], dtick: 1, title: "kHz" }),
    });
  }
}

/** A line through the lowest and the highest sample of each column. */
function envelope(buffer, [start, end]) {
  const rate = buffer.sampleRate;
  const samples = buffer.getChannelData(0).subarray(start * rate, end * rate);
  const stride = Math.ceil(samples.length / COLUMNS);
  const [x, y] = [[], []];
  for (let first = 0; first < samples.length; first += stride) {
    const column = samples.subarray(first, first + stride);
    x.push(start + first / rate, start + first / rate);
    y.push(Math.min(...column), Math.max(...column));
  }
  return { x, y };
}
