// The page's contact with the station. Once a second it asks for all that it shows. The station
// answers briefly if nothing has changed, so the page can never drift away from the log.

import { post, request } from "./common.js";

// One request that fails is common on Wi-Fi, and is no reason to alarm anybody.
const FAILURES_UNTIL_LOST = 2;

export const view = { search: "", sender: null, unhandled: false, pages: [] };
export const station = Object.assign(new EventTarget(), {
  state: null, error: null, heardS: Date.now() / 1000,
});

let asked = 0, pending = false, failures = 0, clockOffsetS = 0;

// The station's clock, which gave the times in the log. That of a phone may differ.
export const nowS = () => Date.now() / 1000 + clockOffsetS;

export async function refresh() {
  const query = new URLSearchParams({ search: view.search, unhandled: view.unhandled });
  if (view.sender !== null) query.set("sender", view.sender);
  if (view.pages.length) query.set("before", view.pages.at(-1));
  if (station.state) query.set("seen", station.state.version);
  const turn = ++asked;
  pending = true;
  const answer = await request(`/api/state?${query}`, { patienceMs: 5000 }).catch((error) => error);
  if (turn !== asked) return;
  pending = false;
  if (answer instanceof Error) {
    if (++failures >= FAILURES_UNTIL_LOST) station.error = answer;
  } else {
    failures = 0;
    clockOffsetS = answer.now - Date.now() / 1000;
    Object.assign(station, { error: null, heardS: answer.now }, answer.entries && { state: answer });
  }
  station.dispatchEvent(new Event("change"));
}

export function look(changes) {
  Object.assign(view, { pages: [] }, changes);
  return refresh();
}

export async function change(url, values) {
  await post(url, values);
  await refresh();
}

export function watch() {
  new Worker("/static/ticker.js").onmessage = () => pending || refresh();
  refresh();
}
