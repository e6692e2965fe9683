// What a graph made of the clip: its words, its figures, its lane and a stage's output.

import { axis, draw, element, place, say } from "./common.js";

const SHADES = ["#27407f", "#7fa8d6", "#f7f7f4", "#efa968", "#a8341f"];
const LABEL_GAP_PIXELS = 4;
const NO_FIGURE = "–";

/** `report` is null when the graph could not run. */
export function showOutcome(card, lane, report, view) {
  const find = (selector) => card.querySelector(selector);
  const link = report?.link;
  const rate = (value) => (value ? Math.round(value).toLocaleString("en") : NO_FIGURE);
  find(".words").replaceChildren(...words(report));
  find(".payload").textContent = rate(report?.payload_bit_rate);
  find(".wire").textContent = rate(report?.wire_bit_rate);
  find(".erased-count").textContent = link ? `${link.erased.length} of ${link.frames}` : NO_FIGURE;
  find(".damaged-count").textContent = link ? link.damaged.length : NO_FIGURE;
  find(".download").disabled = !report;
  find(".listen").hidden = !report?.playable;
  if (report) say(find(".notice"), report.misfit);
  lane.replaceChildren(...(report ? marks(report, view) : []));
  hideOverlapping(lane);
  find(".pictured").replaceChildren(...(report?.drawable ?? []).map((id) => new Option(id, id)));
  find(".pictured").value = report?.picture?.stage;
  find(".format").textContent = report?.picture?.format ?? "";
  return drawPicture(find(".picture"), report?.picture, view);
}

function words(report) {
  const none = (text) => element("span", { className: "none" }, text);
  if (!report) return [none("The graph cannot run.")];
  if (report.misfit) return [none("No words: the model does not suit these settings.")];
  if (report.untrained.length) {
    return [none(`No words until ‘thinwire train’ has fitted ${report.untrained.join(" and ")}.`)];
  }
  if (report.without_grammar.length) {
    return [none(`No words until ‘--set ${report.without_grammar[0]}.grammar=FILE’ gives a grammar.`)];
  }
  if (!report.results) return [none("This graph gives features, not words.")];
  if (!report.results.length) {
    return [none(report.utterances.length ? "Nothing came through." : "No speech was found.")];
  }
  return report.results.map(({ words, confidence }) => {
    const title = `confidence ${confidence.toFixed(2)}`;
    const text = words.map((word) => word.text).join(" ");
    return text ? element("span", { title }, text) : none("rejected");
  });
}

function marks({ utterances, link, results }, view) {
  const bar = (className, span) => place(element("i", { className }), span, view);
  const frames = (kind) => (link?.[kind] ?? []).map((time) => bar(kind, [time, time + link.step]));
  const labels = (results ?? [])
    .flatMap((result) => result.words)
    .map(({ text, start, end }) => place(element("span", { title: text }, text), [start, end], view));
  const sent = utterances.map((span) => bar("sent", span));
  return [...sent, ...frames("damaged"), ...frames("erased"), ...labels];
}

/** A word that would print over the one before it is left out; zooming in brings it back. */
export function hideOverlapping(lane) {
  let free = -Infinity;
  for (const label of lane.querySelectorAll("span")) {
    const text = document.createRange();
    text.selectNodeContents(label);
    const { left, right } = text.getBoundingClientRect();
    label.style.visibility = left < free ? "hidden" : "";
    if (left >= free) free = right + LABEL_GAP_PIXELS;
  }
}

function drawPicture(target, picture, view) {
  const traces = (picture?.pieces ?? []).map(({ start, step, z }) => ({
    type: "heatmap", z, x0: start + step / 2, dx: step, dy: picture.row_step,
    zmin: 0, zmax: 100, showscale: false,
    colorscale: SHADES.map((shade, n) => [n / (SHADES.length - 1), shade]),
  }));
  return draw(target, traces, {
    margin: { l: 40 },
    plot_bgcolor: "#f3f5f9",
    xaxis: axis({ range: [...view], ticksuffix: " s", showgrid: false }),
    yaxis: axis({ title: "column", showgrid: false, nticks: 4, tickformat: "d" }),
  });
}
