// Talking to the server, making elements, and the look that the plots share.

export async function ask(path, query = {}, options = {}) {
  let response;
  try {
    response = await fetch(`/api/${path}?${new URLSearchParams(query)}`, options);
  } catch {
    throw new Error("No answer from the server. Is 'thinwire explore' still running?");
  }
  const isJson = response.headers.get("Content-Type") === "application/json";
  if (!response.ok) throw new Error(isJson ? (await response.json()).error : response.statusText);
  return isJson ? response.json() : response.arrayBuffer();
}

/** Runs `job` one at a time; calls made meanwhile become a single one afterwards. */
export function coalesced(job, onError) {
  let running = false;
  let wanted = false;
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    while (wanted) {
      wanted = false;
      await job(() => wanted).catch(onError);
    }
    running = false;
  };
}

/** Strings among the children become text, never markup. */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function say(notice, text) {
  notice.textContent = text;
  notice.hidden = !text;
}

/** Lays an element over a span of time, within a parent that shows `view`. */
export function place(item, [start, end], view) {
  const percent = (seconds) => `${(100 * seconds) / (view[1] - view[0])}%`;
  Object.assign(item.style, { left: percent(start - view[0]), width: percent(end - start) });
  return item;
}

export const style = (name) => getComputedStyle(document.body).getPropertyValue(name).trim();

export function axis(settings) {
  const title = settings.title && { text: settings.title, standoff: 6 };
  return { gridcolor: "#edf0f5", zeroline: false, fixedrange: true, ...settings, title };
}

export function draw(target, traces, layout, config = {}) {
  const margin = { l: parseInt(style("--left")), r: parseInt(style("--right")), t: 4, b: 24 };
  const font = { family: style("font-family"), size: 11, color: style("--soft") };
  return Plotly.react(
    target,
    traces,
    { font, showlegend: false, ...layout, margin: { ...margin, ...layout.margin } },
    { responsive: true, displayModeBar: false, staticPlot: true, ...config },
  );
}
