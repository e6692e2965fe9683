// A narrow screen shows one of the three panes at a time.

const buttons = document.querySelectorAll("#views button");

export function showView(name) {
  document.body.dataset.view = name;
  for (const button of buttons) button.setAttribute("aria-pressed", button.dataset.view === name);
}

for (const button of buttons) button.onclick = () => showView(button.dataset.view);
