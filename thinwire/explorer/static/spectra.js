// The FFT, LP and PLP spectra of one frame.

import { ask, axis, coalesced, draw } from "./common.js";

const CURVES = {
  fft: { name: "FFT", line: { color: "#9aa6b8", width: 1 } },
  lp: { name: "LP", line: { color: "#6d3bbf", width: 2 } },
  plp: { name: "PLP, raised to LP's peak", line: { color: "#e0661b", width: 2 } },
};

export class Spectra {
  constructor({ onMove, onError }) {
    this.onMove = onMove;
    this.form = document.getElementById("frame-options");
    this.form.oninput = () => this.clip && this.form.checkValidity() && this.pick(this.clip, this.time);
    this.form.onsubmit = (event) => event.preventDefault();
    this.refresh = coalesced(() => this.draw(), onError);
  }

  pick(clip, time) {
    Object.assign(this, { clip, time });
    if (this.form.checkValidity()) this.options = Object.fromEntries(new FormData(this.form));
    this.onMove(time, this.options.length_ms / 1000);
    this.refresh();
  }

  async draw() {
    const time = this.time;
    const found = await ask(`clips/${this.clip.id}/spectra`, { time, ...this.options });
    const traces = Object.entries(CURVES).map(([key, look]) => ({
      ...look, mode: "lines", y: found[key], dx: found.step_hz, hovertemplate: "%{y:.1f} dB",
    }));
    const top = Math.max(...found.fft, ...found.lp) + 5;
    const layout = {
      margin: { l: 44, t: 26, b: 40 },
      showlegend: true,
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      hovermode: "x unified",
      xaxis: axis({ title: "Hz", hoverformat: ".0f" }),
      yaxis: axis({ title: "dB", range: [top - 80, top] }),
    };
    await draw(document.getElementById("spectra-plot"), traces, layout, { staticPlot: false });
    document.getElementById("frame-time").textContent = `at ${time.toFixed(2)} s`;
  }
}
