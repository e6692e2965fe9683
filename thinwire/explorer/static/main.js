// Joining the parts of the page.

import { ask, say } from "./common.js";
import { Side } from "./side.js";
import { decode, play, record } from "./sound.js";
import { Spectra } from "./spectra.js";
import { Timeline } from "./timeline.js";

const SECOND_GRAPHS = ["thesis", "digits"];
const byId = (id) => document.getElementById(id);
const onError = (error) => say(byId("notice"), error.message);
const guarded = (action) => (event) => action(event).catch(onError);

const start = await ask("start").catch(onError);
let stopPlaying = null;
let recording = null;

const timeline = new Timeline({
  onPick: (time) => spectra.pick(timeline.clip, time),
  onSelect: showButtons,
  onError,
});
const spectra = new Spectra({ onMove: (time, seconds) => timeline.markFrame(time, seconds), onError });
const sides = ["a", "b"].map((key, number) => {
  const onSlide = (name, value) => {
    for (const side of together() ? sides : [sides[number]]) side.slide(name, value);
  };
  const onListen = guarded(listenTo);
  return new Side(key, start.graphs, { timeline, onSlide, onChoice: matchLinks, onListen });
});

function together() {
  return sides[1].find(".follow input").checked;
}

function matchLinks() {
  const [a, b] = sides;
  if (!together() || !a.channel) return;
  for (const name of ["loss", "ber"]) b.slide(name, a.value(a.channel, name));
}

function showButtons() {
  const zoomsOut = timeline.zoomed && !timeline.selection;
  byId("play").textContent = stopPlaying ? "Stop" : "Play all";
  byId("play-selection").disabled = !timeline.selection;
  byId("zoom").disabled = !timeline.selection && !zoomsOut;
  byId("zoom").textContent = zoomsOut ? "Show all" : "Zoom to selection";
}

function playSpan(span, buffer = timeline.buffer) {
  stopPlaying?.();
  stopPlaying = play(buffer, span, (time) => {
    timeline.markPlayhead(time);
    if (time !== null) return;
    stopPlaying = null;
    showButtons();
  });
  showButtons();
}

async function listenTo(side) {
  const buffer = await decode(await side.post("playback"));
  playSpan(timeline.selection ?? [0, buffer.duration], buffer);
}

async function open(clip) {
  const buffer = await decode(await ask(`clips/${clip.id}/audio`));
  stopPlaying?.();
  say(byId("notice"), clip.notes.join("\n"));
  byId("clip-name").textContent = clip.name;
  byId("clip-facts").textContent = `${clip.seconds.toFixed(2)} s at ${clip.rate_hz / 1000} kHz`;
  timeline.open(clip, buffer);
  spectra.pick(clip, clip.loudest);
  for (const side of sides) side.run();
}

async function upload(body, name) {
  if (body.size > start.max_bytes) {
    throw new Error(`${name}: larger than the limit of ${start.max_bytes / 1e6} MB`);
  }
  await open(await ask("clips", { name }, { method: "POST", body }));
}

async function recordClip() {
  const button = byId("record");
  button.disabled = true;
  try {
    recording = await record(start.max_seconds - 1);
    Object.assign(button, { disabled: false, className: "recording", textContent: "Stop recording" });
    await upload(await recording.finished, "recording");
  } finally {
    recording = null;
    Object.assign(button, { disabled: false, className: "", textContent: "Record" });
  }
}

byId("open").onclick = () => byId("file").click();
byId("file").onchange = guarded(async ({ target }) => {
  const [file] = target.files;
  target.value = ""; // so that the same file can be opened again
  if (file) await upload(file, file.name);
});
document.ondragover = (event) => event.preventDefault();
document.ondrop = guarded(async (event) => {
  event.preventDefault();
  const [file] = event.dataTransfer.files;
  if (file) await upload(file, file.name);
});
byId("record").onclick = guarded(async () => (recording ? recording.stop() : recordClip()));
byId("play").onclick = () => (stopPlaying ? stopPlaying() : playSpan([0, timeline.clip.seconds]));
byId("play-selection").onclick = () => playSpan(timeline.selection);
byId("zoom").onclick = () => {
  timeline.show(timeline.selection ?? [0, timeline.clip.seconds]);
  for (const side of sides) side.show();
};
sides[1].find(".follow input").onchange = matchLinks;

const [first, ...others] = start.graphs;
await open(start.clip).catch(onError);
sides[0].choose(first);
sides[1].choose(SECOND_GRAPHS.find((name) => others.includes(name)) ?? first);
