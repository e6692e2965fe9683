// Writing or speaking a reply, and the list of replies with how far each has come.

import { $, announce, element, icon, post, request, setText, showList, submitOnEnter, when } from "./common.js";
import { playsOnPress, stop } from "./player.js";
import { isRecording, record, stopRecording } from "./recorder.js";
import { nowS, refresh, station } from "./station.js";

const STATES = {
  waiting: ["clock", "Waiting"], sent: ["check", "Sent"], delivered: ["checks", "Delivered"],
  failed: ["warn", "Failed"],
};
// A sender's id can be any text, so the options' values have a prefix to tell the two apart.
const ALL = "all", ONE = "one:";

let take = null, recording = null, token = null;

export function replyTo(sender) {
  $("#to").value = ONE + sender;
  token = null;
  $("#reply-text").focus();
}

function listed(names) {
  return names.slice(0, 12).join(", ") + (names.length > 12 ? ", …" : "");
}

// Who has not got a reply to everyone yet, or that all have. One-way senders do not count.
function progress(reply) {
  const recipients = reply.recipients.filter(({ one_way }) => !one_way);
  const behind = recipients.filter(({ state }) => state !== "delivered");
  const count = `Delivered to ${recipients.length - behind.length} of ${recipients.length}.`;
  const names = behind.map(({ name, state }) => `${name} (${state})`);
  return behind.length ? `${count} Not yet: ${listed(names)}` : count;
}

function replyRow(reply) {
  const [symbol, label] = STATES[reply.state];
  const play = element("button", { class: "play", "aria-label": "Play the reply" }, icon("play"));
  const oneWay = reply.recipients.filter(({ one_way }) => one_way).map(({ name }) => name);
  const reasons = new Set(reply.recipients.map(({ why }) => why).filter(Boolean));
  return element("li", { class: `reply ${reply.state}` },
    element("p", { class: "about" },
      element("strong", {}, "To ", reply.everyone ? "everyone" : element("bdi", {}, reply.recipients[0].name)),
      element("time", {}, reply.when),
      element("span", { class: "state" }, icon(symbol), label)),
    reply.audio
      ? element("p", { class: "voice" }, playsOnPress(play, reply.audio), "Spoken reply")
      : element("p", { dir: "auto" }, reply.text),
    reply.everyone && oneWay.length < reply.recipients.length && element("p", { class: "hint" }, progress(reply)),
    oneWay.length > 0 && element("p", { class: "hint" }, `Not listening so far: ${listed(oneWay)}`),
    ...[...reasons].map((why) => element("p", { class: "problem" }, `Not sent: ${why}`)));
}

export function showReplies() {
  const { replies, senders } = station.state;
  const named = replies.map((reply) => ({ ...reply, when: when(reply.time, nowS()) }));
  showList($("#reply-list"), named, replyRow);

  const reachable = senders.filter((sender) => sender.reachable);
  const choices = [["Choose a sender", ""], ["Everyone", ALL], ...reachable.map(({ id, name }) => [name, ONE + id])];
  const to = $("#to"), signature = JSON.stringify(choices), chosen = to.value;
  if (to.signature === signature) return;
  to.replaceChildren(...choices.map(([label, value]) => new Option(label, value, false, value === chosen)));
  to.signature = signature;
}

function showTake() {
  const busy = recording !== null;
  $("#take").hidden = !busy && !take;
  $("#reply-text").hidden = busy || Boolean(take);
  $("#hear-take").hidden = $("#discard").hidden = busy;
  $("#level").hidden = !busy;
  $("#record").classList.toggle("recording", busy);
  setText($("#record span"), busy ? "Stop" : take ? "Speak again" : "Speak");
  if (take) setText($("#take-state"), `${take.seconds.toFixed(1)} s recorded`);
}

function keep(newTake) {
  stop();
  if (take) URL.revokeObjectURL(take.url);
  take = newTake && { ...newTake, url: URL.createObjectURL(newTake.wav) };
  token = null;
  if (take) playsOnPress($("#hear-take"), take.url);
  showTake();
}

async function speak() {
  const longestS = station.state.longest_reply_s;
  setText($("#take-state"), "Opening the microphone");
  try {
    keep(await record(longestS, (seconds, level) => {
      setText($("#take-state"), `${Math.floor(seconds)} s of ${longestS}`);
      $("#level").value = level;
    }));
  } catch (error) {
    $("#reply-problem").textContent = error.message;
  }
}

$("#record").onclick = () => {
  if (recording) return stopRecording();
  $("#reply-problem").textContent = "";
  keep(null);
  recording = speak().finally(() => {
    recording = null;
    showTake();
  });
  showTake();
};

$("#discard").onclick = () => {
  keep(null);
  $("#reply-text").focus();
};

async function send() {
  if (recording) {
    if (!isRecording()) return;
    stopRecording();
    await recording;
    if (!take) return;
  }
  const text = $("#reply-text").value;
  if (!take && !text.trim()) return $("#reply-text").focus();
  // If the answer is lost and Send is pressed again, the token tells the station that it has this.
  token ??= crypto.getRandomValues(new Uint32Array(4)).join("-");
  const to = $("#to").value;
  const address = { token, ...(to === ALL ? { everyone: true } : { sender: to.slice(ONE.length) }) };
  if (take) {
    const options = { method: "POST", body: take.wav, patienceMs: 60000 };
    await request(`/api/spoken-replies?${new URLSearchParams(address)}`, options);
    keep(null);
  } else {
    await post("/api/replies", { ...address, text });
    $("#reply-text").value = "";
  }
  token = null;
  announce("The reply is waiting to be sent.");
  await refresh();
}

$("#compose").oninput = () => (token = null);
$("#compose").onsubmit = async (event) => {
  event.preventDefault();
  const button = $("#send");
  if (button.getAttribute("aria-disabled") === "true") return;
  button.setAttribute("aria-disabled", $("#reply-text").readOnly = true);
  $("#reply-problem").textContent = "";
  await send().catch((error) => ($("#reply-problem").textContent = error.message));
  button.setAttribute("aria-disabled", $("#reply-text").readOnly = false);
};
submitOnEnter($("#reply-text"));
