// The senders: when each was last heard, choosing one, and naming one.

import { $, ago, ask, element, forReaders, icon, showList } from "./common.js";
import { change, look, nowS, station, view } from "./station.js";
import { showView } from "./views.js";

function choose(sender) {
  look({ sender });
  showView("log");
}

function rename(sender) {
  const dialog = $("#rename");
  $(".hint", dialog).textContent = `Its id is ${sender.id}.`;
  $("input", dialog).value = sender.name === sender.id ? "" : sender.name;
  $(".check input", dialog).checked = sender.shut_out;
  ask(dialog, ({ text, shut }) =>
    change("/api/senders", { sender: sender.id, name: text.value, shut_out: shut.checked }));
}

function senderRow(sender) {
  const pick = () => choose(sender.chosen ? null : sender.id);
  return element("li", {},
    element("button", { class: "choice", "aria-pressed": sender.chosen, onclick: pick },
      element("bdi", { class: "name" }, sender.name),
      element("span", { class: "last-heard" }, sender.ago),
      sender.unhandled && element("span", { class: "count" }, String(sender.unhandled), forReaders(" to handle"))),
    element("button", { class: "tool", title: "Name", "aria-label": `Name ${sender.name}`, onclick: () => rename(sender) },
      icon("pen")));
}

export function showSenders() {
  const senders = station.state.senders.map(({ last_heard: heardS, ...sender }) => ({
    ...sender,
    ago: sender.shut_out ? "shut out" : heardS === null ? "not heard yet" : `heard ${ago(nowS() - heardS)}`,
    chosen: sender.id === view.sender,
  }));
  showList($("#sender-list"), senders, senderRow);
  $("#everyone").setAttribute("aria-pressed", view.sender === null);
  $("#no-senders").hidden = senders.length > 0;
}

$("#everyone").onclick = () => choose(null);
