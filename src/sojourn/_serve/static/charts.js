// Draws the charts that the server describes, one at a time, so that an edit never waits for them all.

const drawn = new WeakMap();
let library;
let isDrawing = false;

const isDue = (element) => drawn.get(element) !== element.dataset.chart;

export async function drawCharts() {
  const due = () => [...document.querySelectorAll("[data-chart]")].filter(isDue);
  for (const element of due()) element.classList.add("due");
  if (isDrawing || !due().length) return;
  isDrawing = true;
  try {
    await (library ??= import("./vega.js"));
    await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve))); // figures are painted first
    let element;
    while ((element = due().find((each) => !each.closest(".stale")))) {
      await draw(element);
      await new Promise((resolve) => setTimeout(resolve));
    }
  } finally {
    isDrawing = false;
  }
}

async function draw(element) {
  const description = element.dataset.chart;
  const sheet = document.createElement("div");
  drawn.set(element, description);
  // With `ast`, Vega interprets its expressions. The page's policy forbids compiling them.
  const options = { actions: false, ast: true, renderer: "svg", tooltip: false, defaultStyle: false };
  const chart = await window.vegaEmbed(sheet, JSON.parse(description), options);
  element.replaceChildren(sheet.querySelector("svg"));
  element.classList.toggle("due", isDue(element));
  chart.finalize();
}
