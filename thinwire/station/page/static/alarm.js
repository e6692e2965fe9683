// Alerts, and the loss of the station. Each shows in a banner and in the tab's title, and sounds.
//
// A browser plays no sound until the user has touched the page. So the page says that it is
// silent for as long as that lasts, and the alarm repeats for as long as an alert is unanswered.

import { $, announce, complain, element, firstClickOnly, icon, setText, showList, when } from "./common.js";
import { isPlaying, playsOnPress } from "./player.js";
import { isRecording } from "./recorder.js";
import { change, nowS, station } from "./station.js";

const ALERT = { pitchesHz: [880, 1175, 880, 1175], everyMs: 3000 };
const LOST = { pitchesHz: [523, 392], everyMs: 30000 };
const TONE_S = 0.18;

const sound = new AudioContext();
const announced = new Set();
let wakeLock = null;

function ring({ pitchesHz }) {
  pitchesHz.forEach((frequency, index) => {
    const start = sound.currentTime + index * TONE_S;
    const tone = new OscillatorNode(sound, { frequency, type: "triangle" });
    const volume = new GainNode(sound, { gain: 0 });
    volume.gain.setTargetAtTime(0.5, start, 0.005);
    volume.gain.setTargetAtTime(0, start + 0.7 * TONE_S, 0.015);
    tone.connect(volume).connect(sound.destination);
    tone.start(start);
    tone.stop(start + 2 * TONE_S);
  });
}

function ringIfDue(signal) {
  // The alarm would drown the message that the operator listens to, or enter a spoken reply.
  if (sound.state !== "running" || isPlaying() || isRecording()) return;
  if (performance.now() - (signal.rungMs ?? -Infinity) < signal.everyMs) return;
  signal.rungMs = performance.now();
  ring(signal);
}

function alertRow(alert) {
  const answer = () => change(`/api/entries/${alert.id}`, { answered: true }).catch(complain);
  const play = element("button", { class: "play", "aria-label": `Play the alert from ${alert.name}` }, icon("play"));
  return element("li", { class: "banner alert" },
    alert.audio && playsOnPress(play, alert.audio),
    element("p", {},
      element("strong", {}, "Alert from ", element("bdi", {}, alert.name), ` at ${alert.when}`), " ",
      element("span", { dir: "auto" }, alert.text)),
    element("button", { class: "answer", onclick: firstClickOnly(answer) }, "Answer"));
}

export function showAlarms() {
  const { alerts = [], alert_count: count = 0, unhandled = 0 } = station.state ?? {};
  const named = alerts.map((alert) => ({ ...alert, text: alert.correction ?? alert.original, when: when(alert.time, nowS()) }));
  showList($("#alert-list"), named, alertRow);
  $("#alerts").hidden = !count;
  $("#more-alerts").hidden = count <= alerts.length;
  setText($("#more-alerts"), `and ${count - alerts.length} more to answer`);
  for (const alert of named.filter(({ id }) => !announced.has(id))) {
    announced.add(alert.id);
    announce(`Alert from ${alert.name}: ${alert.text}`, $("#spoken-alert"));
  }

  const { error } = station;
  $("#lost").hidden = !error;
  document.body.classList.toggle("stale", Boolean(error));
  $("#link").dataset.state = error ? "lost" : station.state ? "live" : "starting";
  setText($("#link"), error ? "No contact" : station.state ? "Live" : "Connecting");
  if (error) {
    const cure = error.status === 401 ? "Reload the page to sign in." : error.status ? error.message : "The page keeps trying.";
    setText($("#lost-why"), `Nothing after ${when(station.heardS, nowS())} is shown. ${cure}`);
  } else LOST.rungMs = undefined;

  const flash = Math.floor(Date.now() / 1000) % 2 ? "⚠ ALERT" : "ALERT ⚠";
  const marks = [count && flash, error && "No contact", unhandled && `(${unhandled})`];
  document.title = [...marks.filter(Boolean), "Thinwire station"].join(" ");
  $("#silent").hidden = sound.state === "running";
  if (count) ringIfDue(ALERT);
  else if (error) ringIfDue(LOST);
}

// A phone that turns its screen off also stops the page.
async function stayAwake() {
  if (wakeLock && !wakeLock.released) return;
  wakeLock = await navigator.wakeLock?.request("screen").catch(() => null);
}

// Not on "pointerdown": the banner would vanish, and the click would land on something else.
for (const gesture of ["click", "keydown"]) {
  addEventListener(gesture, () => {
    sound.resume();
    stayAwake();
  }, { capture: true });
}
document.addEventListener("visibilitychange", stayAwake);
sound.onstatechange = showAlarms;
$("#test-alarm").onclick = () => ring(ALERT);
