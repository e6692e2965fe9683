// The station's page: joins its parts to the state that the station sends.

import { showAlarms } from "./alarm.js";
import { $, ask, clock, setText } from "./common.js";
import { showLog } from "./log.js";
import { showPlaying } from "./player.js";
import { showReplies } from "./replies.js";
import { showSenders } from "./senders.js";
import { change, nowS, station, watch } from "./station.js";
import { showView } from "./views.js";

station.addEventListener("change", () => {
  showAlarms();
  setText($("#clock"), clock(nowS()));
  if (!station.state) return;
  showLog();
  showSenders();
  showReplies();
  showPlaying();
});

$("#open-words").onclick = () => {
  if (!station.state) return;
  $("#alert-words").value = station.state.alert_words.join("\n");
  $("#jargon").value = station.state.jargon.join("\n");
  const lines = (field) => field.value.split(/[\n,]/).map((line) => line.trim()).filter(Boolean);
  ask($("#words"), ({ alerts, jargon }) =>
    change("/api/words", { alert_words: lines(alerts), jargon: lines(jargon) }));
};
$("#open-export").onclick = () => ask($("#export"));

addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.closest("input, textarea, select, dialog")) return;
  event.preventDefault();
  showView("log");
  $("#search").focus();
});

watch();
