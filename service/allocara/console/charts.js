// Charts, drawn by Plotly. Series differ in shape or dash as well as in colour.

import { fill, h, loading, problem } from "./dom.js";
import { wrapped } from "./lists.js";

export const BLUE = "#17607a";
export const AMBER = "#b3590a";
export const PALE = "#a9cfdc";
const GRID = "#e6ecef";
const LINE = 24; // letters of a label
const PRINT_WIDTH = 660;

let library;
function plotly() {
  library ??= new Promise((resolve, reject) => {
    const onerror = () => {
      library = null;
      reject(new Error("The chart could not be loaded."));
    };
    document.head.append(
      h("script", { src: "console/plotly.min.js", onload: () => resolve(window.Plotly), onerror }),
    );
  });
  return library;
}

/** Plotly reads tags in its labels, so users' text must be escaped. */
export const label = (text) =>
  wrapped(text, LINE)
    .map((line) => line.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;"))
    .join("<br>");

export function chart(description, traces, { x = {}, y = {}, height = 320, ...more }) {
  const axis = ({ title, ...rest }) => ({
    automargin: true,
    fixedrange: true,
    gridcolor: GRID,
    zerolinecolor: "#87979f",
    title: { text: title, standoff: 8 },
    ...rest,
  });
  const layout = {
    height,
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#17262e" },
    margin: { t: 10, r: 24, b: 10, l: 10 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
    xaxis: axis(x),
    yaxis: axis(y),
    ...more,
  };
  const area = h("div", { class: "chart", role: "img", "aria-label": description }, loading());
  plotly().then(
    (Plotly) => {
      // Drawing waits for a width, which a chart has only once it is in the page.
      const watcher = new ResizeObserver(() => {
        if (!area.isConnected) return area.data && (watcher.disconnect(), Plotly.purge(area));
        if (!area.clientWidth || area.clientWidth === area.layout?.width) return;
        if (!area.data) fill(area);
        const sized = { ...layout, width: area.clientWidth };
        requestAnimationFrame(() => Plotly.react(area, traces, sized, { displayModeBar: false }));
      });
      watcher.observe(area);
    },
    (error) => fill(area, problem(error)),
  );
  return h("figure", {}, area);
}

/** A chart with one named row for each item, the first on top. Traces use y = 0, 1, 2, … */
export function rowChart(description, names, traces, x, more) {
  const y = {
    tickvals: names.map((_, i) => i),
    ticktext: names.map((name) => label(name)),
    ticklabelstandoff: 8,
    range: [names.length - 0.5, -0.5],
    zeroline: false,
    showgrid: false,
  };
  const placed = traces.map((trace) => ({ y: y.tickvals, hoverinfo: "x+name", ...trace }));
  const lines = Math.max(2, ...names.map((name) => wrapped(name, LINE).length));
  return chart(description, placed, { x, y, height: 120 + 18 * lines * names.length, ...more });
}

export const bars = (name, x, errors) => ({
  type: "bar",
  orientation: "h",
  name,
  x,
  width: 0.55,
  marker: { color: PALE },
  error_x: errors && { array: errors, color: BLUE, thickness: 1.5 },
});
export const diamonds = (name, x) => ({
  mode: "markers",
  name,
  x,
  marker: { symbol: "diamond", size: 11, color: AMBER },
});
export const line = (name, x, y, color, dash) => ({
  mode: "lines",
  name,
  x,
  y,
  line: { color, dash, width: 2 },
});

const COLOURS = [BLUE, "#7a3e9d", "#1f6b45", "#17262e", "#a12c22"];
const SYMBOLS = [
  "circle",
  "square",
  "diamond",
  "triangle-up",
  "triangle-down",
  "cross",
  "x",
  "star",
  "hexagon",
];
/** The look of the i-th of several arms. */
export const series = (i) => ({
  line: { color: COLOURS[i % COLOURS.length], width: 2 },
  marker: { symbol: SYMBOLS[i % SYMBOLS.length], size: 10 },
});

function resizeAll(width) {
  for (const area of document.querySelectorAll(".chart")) {
    if (area.data) window.Plotly.relayout(area, { width: width ?? area.clientWidth });
  }
}
addEventListener("beforeprint", () => resizeAll(PRINT_WIDTH));
addEventListener("afterprint", () => resizeAll());
