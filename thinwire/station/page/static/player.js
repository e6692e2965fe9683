// Playing one message at a time, and showing which word is being heard.

import { $, complain, request } from "./common.js";

const audio = document.body.appendChild(new Audio());
let playing = null;

// A sound that is stuck loading does not count, or it could hold back the alarm for ever.
export const isPlaying = () => !audio.paused && audio.readyState >= audio.HAVE_FUTURE_DATA;

export function play(url, fromS = 0) {
  if (playing === url) audio.currentTime = fromS;
  else audio.src = `${url}#t=${fromS}`;
  playing = url;
  audio.play().catch(() => {}); // A real failure also fires the event "error".
  showPlaying();
}

export function stop() {
  audio.pause();
  playing = null;
  showPlaying();
}

// Make a button play and stop the sound at `url`.
export function playsOnPress(button, url) {
  button.dataset.url = url;
  button.onclick = () => (playing === url ? stop() : play(url));
  return button;
}

export function showPlaying() {
  for (const word of document.querySelectorAll(".word.heard")) word.classList.remove("heard");
  for (const button of document.querySelectorAll(".play[data-url]")) {
    const on = button.dataset.url === playing;
    if (button.getAttribute("aria-pressed") !== String(on)) {
      button.setAttribute("aria-pressed", on);
      $("use", button).setAttribute("href", on ? "#i-stop" : "#i-play");
    }
    const words = on ? [...(button.closest(".entry")?.querySelectorAll(".word") ?? [])] : [];
    words.findLast((word) => word.dataset.start <= audio.currentTime + 0.01)?.classList.add("heard");
  }
}

audio.onended = stop;
audio.onpause = () => audio.paused && stop();
audio.ontimeupdate = showPlaying;
audio.onerror = () => {
  // The audio element hides the station's reason, so it is asked for again.
  if (playing) request(playing).catch(complain);
  stop();
};
