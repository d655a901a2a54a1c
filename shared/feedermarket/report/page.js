"use strict";
// Draws each figure from the JSON beside it, and again when the period control or its menu moves.

const settings = JSON.parse(document.getElementById("settings").textContent);
const control = document.getElementById("period");

const axis = {
  automargin: true,
  exponentformat: "none",
  separatethousands: true,
  gridcolor: "#e8ebee",
  zerolinecolor: "#9aa4ad",
  title: { standoff: 10 },
};
const template = {
  layout: {
    colorway: settings.colours,
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1c2733" },
    margin: { l: 60, r: 20, t: 30, b: 50 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
    hoverlabel: { namelength: -1 },
    xaxis: axis,
    yaxis: axis,
  },
};
// The same width as the style sheet's.
const phone = matchMedia("(max-width: 640px)");
const BELOW = { orientation: "h", y: 0, yref: "container", yanchor: "bottom", thickness: 10 };

// A phone has height to spare and no width, and a finger on a figure should scroll the page.
function fitted({ data, layout }) {
  const height = layout.height ?? 340;
  if (!phone.matches) return { data, layout: { ...layout, height } };
  for (const trace of data) {
    const bar = (trace.marker ?? trace).colorbar;
    if (bar) Object.assign(bar, BELOW, { title: { ...bar.title, side: "bottom" } });
    if (trace.marker?.size > 9 && layout.meta == "map") trace.marker.size *= 0.7;
  }
  if (layout.xaxis.nticks) layout.xaxis.nticks = Math.ceil(layout.xaxis.nticks / 2);
  const margin = { l: 10, r: 10, b: 10 };
  return { data, layout: { ...layout, margin, height: height + 70, dragmode: false } };
}

// The buttons are listed, so that none which uploads a chart can appear.
const config = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

// Plotly reads tags in any label, so every string but our own hover templates is escaped.
function resolve(value, view) {
  if (typeof value === "string") {
    return value.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  }
  if (Array.isArray(value)) return value.map((item) => resolve(item, view));
  if (value === null || typeof value !== "object") return value;
  if ("byPeriod" in value) return resolve(value.byPeriod[view.period], view);
  if ("byChoice" in value) return resolve(value.among[value.byChoice[view.choice]], view);
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [key, key === "hovertemplate" ? item : resolve(item, view)]),
  );
}

const figures = [...document.querySelectorAll("figure")].map((figure) => {
  const json = figure.querySelector("script").textContent;
  const [plot, menu] = [".plot", "select"].map((part) => figure.querySelector(part));
  return { plot, menu, spec: JSON.parse(json), moves: json.includes('"byPeriod"') };
});

const chosen = () => (control ? control.value - 1 : 0);
const wanted = ({ moves, menu }) => ({
  period: moves ? chosen() : 0,
  choice: menu?.selectedIndex ?? 0,
  onPhone: phone.matches,
});
const stale = (figure) => JSON.stringify(figure.view) !== JSON.stringify(wanted(figure));

async function draw(figure) {
  const view = wanted(figure);
  const { data, layout } = fitted(resolve(figure.spec, view));
  // A colour bar that is turned keeps its old margin, and leaves the axes no room.
  if (figure.view?.onPhone === !view.onPhone) Plotly.purge(figure.plot);
  figure.plot.style.height = `${layout.height}px`;
  delete layout.height; // The figure follows its box, in width too.
  // `uirevision` keeps the reader's zoom from one period to the next, but not to another choice.
  await Plotly.react(figure.plot, data, { template, uirevision: view.choice + 1, ...layout }, config);
  figure.view = view;
}

// One figure at a time from the top, so that the page answers while a large feeder is drawn.
let drawing = false;
async function refresh() {
  if (control) document.querySelector("nav output").textContent = settings.periods[chosen()];
  if (drawing) return;
  drawing = true;
  for (let figure; (figure = figures.find(stale)); ) {
    await draw(figure);
    await new Promise((resume) => setTimeout(resume));
  }
  drawing = false;
  document.body.dataset.drawn = chosen() + 1;
}

for (const { plot, spec } of figures) plot.style.height = `${spec.layout.height ?? 340}px`;
const menus = figures.map(({ menu }) => menu).filter(Boolean);
for (const menu of menus) {
  menu.addEventListener("change", () => {
    for (const other of menus) if (other.innerHTML === menu.innerHTML) other.selectedIndex = menu.selectedIndex;
    refresh();
  });
}
control?.addEventListener("input", refresh);
phone.addEventListener("change", refresh);
refresh();
