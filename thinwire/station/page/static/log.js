// The messages, newest first, with their search and filters.

import {
  $, announce, ask, clock, complain, day, element, firstClickOnly, forReaders, icon, setText, showList,
  submitOnEnter, when,
} from "./common.js";
import { play, playsOnPress } from "./player.js";
import { replyTo } from "./replies.js";
import { change, look, nowS, station, view } from "./station.js";
import { showView } from "./views.js";

// A word's start is only known roughly, and a word that is cut short is hard to make out.
const LEAD_IN_S = 0.15;

const LATE_S = 120;

// Ids rise as entries arrive. These sets hold only entries that came after the page was opened.
let newestAtLoad = null;
const shown = new Set(), announced = new Set();
const isFresh = (id) => id > newestAtLoad && !shown.has(id);

const hear = (entry, startS) => play(entry.audio, Math.max(0, startS - LEAD_IN_S));

function partOf(entry, part) {
  if (part.text === undefined) {
    return element("span", { class: "gap" }, part.seconds === null ? "…" : `${Math.max(0.1, part.seconds).toFixed(1)} s lost`);
  }
  const classes = ["word", part.doubtful && "doubtful", part.alert && "alarming"].filter(Boolean);
  return element("span", {
    class: classes.join(" "),
    "data-start": part.start,
    onclick: () => entry.audio && getSelection().isCollapsed && hear(entry, part.start),
  }, part.text, part.doubtful && forReaders(" (doubtful)"));
}

function recognised(entry) {
  const parts = entry.parts.flatMap((part) => [partOf(entry, part), " "]);
  return [...parts, entry.note && element("span", { class: "note" }, entry.note)];
}

// A tab stop for each word would be too many, so the arrow keys move through them instead.
function stepThroughWords(entry, event) {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  const starts = entry.parts.filter((part) => part.text !== undefined).map((part) => part.start);
  if (!step || !starts.length) return;
  event.preventDefault();
  const button = event.currentTarget;
  button.wordIndex = Math.max(0, Math.min(starts.length - 1, (button.wordIndex ?? -1) + step));
  hear(entry, starts[button.wordIndex]);
}

function correct(entry) {
  const dialog = $("#correct");
  $("q", dialog).textContent = entry.original;
  $("textarea", dialog).value = entry.correction ?? entry.original;
  playsOnPress($(".play", dialog), entry.audio).hidden = !entry.audio;
  ask(dialog, ({ text }) => change(`/api/entries/${entry.id}`, { correction: text.value }));
}

function entryRow(entry) {
  const which = `${entry.name}, ${clock(entry.time)}`;
  const tool = (tag, symbol, title, attributes) =>
    element(tag, { class: "tool", title, "aria-label": `${title}: ${which}`, ...attributes }, icon(symbol));
  const reply = () => {
    showView("replies");
    replyTo(entry.sender);
  };
  const handle = () => change(`/api/entries/${entry.id}`, { handled: !entry.handled }).catch(complain);
  const playButton = element("button", {
    class: "play",
    "aria-label": `Play: ${which}`,
    "aria-keyshortcuts": "ArrowLeft ArrowRight",
    onkeydown: (event) => stepThroughWords(entry, event),
  }, icon("play"));
  if (entry.audio) playsOnPress(playButton, entry.audio);
  else Object.assign(playButton, { disabled: true, title: "This message cannot be played" });

  const classes = ["entry", entry.handled && "handled", entry.alert && "alerting", isFresh(entry.id) && "fresh"];
  const corrected = entry.correction !== null;
  const time = new Date(entry.time * 1000);
  return element("li", {},
    entry.day && element("h3", { class: "day" }, entry.day),
    element("article", { class: classes.filter(Boolean).join(" "), "aria-label": which },
      playButton,
      element("p", { class: "about" },
        element("strong", {}, element("bdi", {}, entry.name)),
        element("time", { datetime: time.toISOString(), title: time.toLocaleString() }, clock(entry.time)),
        entry.alert && element("span", { class: "tag red" }, "Alert"),
        ...entry.warnings.map((warning) => element("span", { class: "tag amber" }, warning)),
        entry.received - entry.time > LATE_S && element("span", { class: "tag" }, `Arrived ${when(entry.received, entry.time)}`),
        entry.command && element("span", { class: "tag" }, "Command")),
      element("div", { class: "body" },
        element("p", { class: "text", dir: "auto" }, ...(corrected ? [entry.correction] : recognised(entry))),
        corrected && element("p", { class: "was" }, "Corrected from: ", ...recognised(entry))),
      element("div", { class: "tools" },
        entry.reachable && tool("button", "reply", "Reply", { onclick: reply }),
        tool("button", "pen", "Correct", { onclick: () => correct(entry) }),
        entry.audio && tool("a", "save", "Save as WAV", { href: entry.audio, download: "" }),
        tool("button", "check", "Handled", { class: "tool handle", "aria-pressed": entry.handled, onclick: firstClickOnly(handle) }))));
}

export function showLog() {
  const { entries, senders, older, unhandled, newest } = station.state;
  newestAtLoad ??= newest[0] ?? 0;
  const today = day(nowS());
  const rows = entries.map((entry, index) => ({
    ...entry,
    day: day(entry.time) === (index ? day(entries[index - 1].time) : today) ? null : day(entry.time),
  }));
  showList($("#entries"), rows, entryRow);
  for (const entry of rows.filter(({ id }) => id > newestAtLoad)) {
    shown.add(entry.id);
    if (entry.original && !entry.alert && !announced.has(entry.id)) {
      announced.add(entry.id);
      announce(`${entry.name}: ${entry.original}`);
    }
  }

  // A filter that was forgotten must not hide new messages.
  const narrowed = view.search || view.sender !== null || view.pages.length > 0;
  if (!narrowed) newest.filter(isFresh).forEach((id) => shown.add(id));
  $("#unseen").hidden = !newest.some(isFresh);

  $("#empty").hidden = entries.length > 0;
  $("#legend").hidden = !entries.length;
  setText($("#empty"), narrowed ? "No message matches."
    : view.unhandled && newest.length ? "Every message has been handled."
    : "No messages yet. They will appear here by themselves.");
  $("#older").hidden = older === null;
  $("#newer").hidden = !view.pages.length;
  $("#only-open").setAttribute("aria-pressed", view.unhandled);
  for (const count of [$("#open-count"), $("#tab-count")]) setText(count, unhandled ? unhandled.toLocaleString() : "");
  $("#clear-sender").hidden = view.sender === null;
  if (view.sender !== null) {
    const name = senders.find(({ id }) => id === view.sender)?.name ?? view.sender;
    setText($("#clear-sender"), name);
    $("#clear-sender").setAttribute("aria-label", `Only ${name}. Show everyone`);
  }
}

async function turn(changes) {
  await look(changes);
  $("#scroller").scrollTop = 0;
}

let typingTimer;
$("#search").oninput = () => {
  clearTimeout(typingTimer);
  typingTimer = setTimeout(() => turn({ search: $("#search").value.trim() }), 120);
};
$("#only-open").onclick = () => turn({ unhandled: !view.unhandled });
$("#clear-sender").onclick = () => turn({ sender: null });
$("#older").onclick = () => turn({ pages: [...view.pages, station.state.older] }).then(() => $("#log").focus());
$("#newer").onclick = () => turn({ pages: view.pages.slice(0, -1) }).then(() => $("#log").focus());
$("#unseen").onclick = () => turn({ search: ($("#search").value = ""), sender: null });
submitOnEnter($("#correct textarea"));
