// Requests, elements and times. Text only ever enters the page as text nodes, never as markup.

export const $ = (selector, within = document) => within.querySelector(selector);

export async function request(url, { patienceMs = 15000, ...options } = {}) {
  let response, answer;
  try {
    response = await fetch(url, { ...options, signal: AbortSignal.timeout(patienceMs) });
    answer = await response.json();
  } catch {
    throw new Error("The station does not answer.");
  }
  if (response.ok) return answer;
  const why = String(answer.error ?? response.statusText);
  const error = new Error(`${why[0].toUpperCase()}${why.slice(1)}.`);
  throw Object.assign(error, { status: response.status });
}

export function post(url, values) {
  const headers = { "Content-Type": "application/json" };
  return request(url, { method: "POST", headers, body: JSON.stringify(values) });
}

export function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") made[name] = value;
    else if (value !== null && value !== undefined) made.setAttribute(name, value);
  }
  made.append(...children.filter(Boolean));
  return made;
}

export function icon(name) {
  const [svg, use] = ["svg", "use"].map((tag) =>
    document.createElementNS("http://www.w3.org/2000/svg", tag));
  use.setAttribute("href", `#i-${name}`);
  svg.setAttribute("aria-hidden", "true");
  svg.append(use);
  return svg;
}

export const forReaders = (text) => element("span", { class: "for-readers" }, text);

// For a button whose row goes away. The second half of a double click would hit the next row.
export const firstClickOnly = (action) => (event) => event.detail < 2 && action();

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Note where in a list the focus is. The function that this gives puts it back there, though the
// row was built anew. If the row has gone, the next one's first control takes it, which is harmless.
function markFocus() {
  const focused = document.activeElement, row = focused.closest("li");
  if (!row) return () => {};
  const controls = (within) => [...within.querySelectorAll("button, a")];
  const list = row.parentElement, place = [...list.children].indexOf(row);
  return () => {
    if (focused.isConnected) return focused.focus({ preventScroll: true });
    const same = [...list.children].find(({ dataset }) => dataset.id === row.dataset.id);
    const next = list.children[place] ?? list.lastElementChild;
    const control = same ? controls(same)[controls(row).indexOf(focused)] : next && controls(next)[0];
    (control ?? $("#log")).focus({ preventScroll: true });
  };
}

// Make a list show `items`, which have ids. A row whose item has not changed is left alone, so
// that a selection and a screen reader's place survive.
export function showList(list, items, build) {
  const rows = new Map([...list.children].map((row) => [row.dataset.id, row]));
  const restoreFocus = markFocus(), hadFocus = list.contains(document.activeElement);
  const wanted = items.map((item) => {
    const old = rows.get(String(item.id));
    const signature = JSON.stringify(item);
    if (old?.signature === signature) return old;
    const row = Object.assign(build(item), { signature });
    row.dataset.id = item.id;
    return row;
  });
  for (const row of rows.values()) if (!wanted.includes(row)) row.remove();
  wanted.forEach((row, at) => {
    if (list.children[at] !== row) list.insertBefore(row, list.children[at] ?? null);
  });
  if (hadFocus && !list.contains(document.activeElement)) restoreFocus();
}

export function announce(text, region = $("#spoken")) {
  const line = region.appendChild(element("p", {}, text));
  setTimeout(() => line.remove(), 20000);
}

let toastTimer;
export function complain(error) {
  $("#toast").textContent = error.message;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("#toast").textContent = ""), 8000);
}

// Open a dialog whose form calls `save`. If that fails, the dialog keeps what was typed.
export function ask(dialog, save) {
  const problem = $(".problem", dialog);
  if (problem) problem.textContent = "";
  const restoreFocus = markFocus();
  const close = () => {
    dialog.close();
    restoreFocus();
  };
  $(".cancel", dialog).onclick = dialog.oncancel = close;
  $("form", dialog).onsubmit = async (event) => {
    event.preventDefault();
    try {
      await save(event.target.elements);
      close();
    } catch (error) {
      problem.textContent = error.message;
    }
  };
  dialog.showModal();
}

export function submitOnEnter(field) {
  field.onkeydown = (event) => {
    if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
    event.preventDefault();
    field.form.requestSubmit();
  };
}

const CLOCK = new Intl.DateTimeFormat([], { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
const DAY = new Intl.DateTimeFormat([], { dateStyle: "full" });
const SHORT_DAY = new Intl.DateTimeFormat([], { day: "numeric", month: "short" });

export const clock = (timeS) => CLOCK.format(timeS * 1000);
export const day = (timeS) => DAY.format(timeS * 1000);

export function when(timeS, nowS) {
  const date = day(timeS) === day(nowS) ? "" : `${SHORT_DAY.format(timeS * 1000)} `;
  return date + clock(timeS);
}

export function ago(seconds) {
  const minutes = Math.floor(seconds / 60);
  if (minutes < 1) return "just now";
  if (minutes < 60) return `${minutes} min ago`;
  if (minutes < 48 * 60) return `${Math.floor(minutes / 60)} h ${minutes % 60} min ago`;
  return `${Math.floor(minutes / (24 * 60))} days ago`;
}
