// The report's controls. Plotly draws each chart when it comes into view, so that a long page opens at once.
"use strict";
const { charts, colours, dashes } = JSON.parse(document.getElementById("data").textContent);
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const sum = (values) => values.reduce((a, b) => a + b, 0);

// Plotly reads a few tags in names, so they are escaped for it.
const escaped = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const unescaped = (text) => text.replace(/&lt;/g, "<").replace(/&gt;/g, ">").replace(/&amp;/g, "&");
const lookOf = (n) => ({ color: colours[n % colours.length], dash: dashes[(n + Math.floor(n / colours.length)) % dashes.length] });

// The mean day of one name, over the chosen season and day type. Null if it has no such days.
function meanDay(chart, n, season, days) {
  const chosen = (values, wanted) => (wanted < 0 ? values : [values[wanted]]);
  const [curves, weights] = [chart.kw[n], chart.weights[n]].map((own) => chosen(own, season).flatMap((row) => chosen(row, days)));
  const total = sum(weights);
  return total ? curves[0].map((_, slot) => sum(curves.map((curve, i) => curve[slot] * weights[i])) / total) : null;
}

function explored(figure, chart) {
  const value = (selector, otherwise) => figure.querySelector(selector)?.value ?? otherwise;
  const typed = value(".find", null)?.trim(), asShape = value(".scale") === "shape";
  const ticked = all(".ticks input", figure).flatMap((box, n) => (box.checked ? [n] : []));
  const chosen = typed === undefined ? ticked : [chart.names.indexOf(typed)].filter((n) => n >= 0);
  const data = chosen.flatMap((n) => {
    const day = meanDay(chart, n, Number(value(".season", -1)), Number(value(".days", -1)));
    if (!day) return [];
    const scale = asShape ? day.length / (sum(day.map(Math.abs)) || 1) : 1;
    const [x, y] = [day.map((_, slot) => ((slot + 0.5) * 24) / day.length), day.map((kw) => Number((kw * scale).toPrecision(5)))];
    return [{ x, y, name: escaped(chart.names[n]), mode: "lines", showlegend: false, line: lookOf(typed === undefined ? n : 0) }];
  });
  const lacking = chosen.length - data.length;
  const found = typed === undefined ? "" : chosen.length ? chart.notes[chosen[0]] : "That is not among those in this report.";
  figure.querySelector(".note").textContent = found + (lacking ? ` ${lacking} of those chosen had no such days.` : "");
  const layout = structuredClone(chart.layout);
  layout.yaxis.title.text = asShape ? "times the day's mean" : "kW";
  return { data, layout };
}

function contentOf(figure) {
  const chart = charts[figure.dataset.chart];
  return chart.kw ? explored(figure, chart) : structuredClone(chart);
}

function draw(figure) {
  if (!window.Plotly) return;
  const { data, layout } = contentOf(figure), place = figure.querySelector(".chart");
  const fitted = { width: place.clientWidth, height: place.clientHeight, font: { size: 11, color: "#4a5565" }, dragmode: false };
  const legend = { orientation: "h", yanchor: "bottom", y: 1.01, x: 0, tracegroupgap: 0 };
  figure.dataset.width = place.clientWidth;
  Plotly.react(place, data, { ...layout, ...fitted, legend, hoverlabel: { namelength: -1 } }, { displayModeBar: false });
}

function download(figure) {
  const { data, layout } = contentOf(figure);
  // A spreadsheet would run text that starts as a formula does.
  const cell = (v) => (typeof v === "string" ? `"${v.replace(/^[=+\-@\t\r]/, "'$&").replace(/"/g, '""')}"` : (v ?? ""));
  const rows = data.flatMap((trace) => trace.x.map((x, i) => [unescaped(trace.name), x, trace.y[i]]));
  const text = [["series", layout.xaxis.title.text, layout.yaxis.title.text], ...rows].map((row) => row.map(cell).join(",")).join("\n");
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text + "\n"], { type: "text/csv" }));
  link.download = figure.querySelector("figcaption b").textContent.replace(/[^\p{L}\p{N}]+/gu, "-") + ".csv";
  link.click();
}

const figures = all("figure");
const drawIfNeeded = (figure) => Number(figure.dataset.width) === figure.querySelector(".chart").clientWidth || draw(figure);
const watcher = new IntersectionObserver(
  (entries) => entries.forEach((entry) => entry.isIntersecting && setTimeout(drawIfNeeded, 0, entry.target)),
  { rootMargin: "200px" },
);
const watch = () => (watcher.disconnect(), figures.forEach((figure) => watcher.observe(figure)));
for (const figure of figures) {
  figure.addEventListener("input", () => draw(figure));
  figure.querySelector(".download").addEventListener("click", () => download(figure));
  all(".ticks line", figure).forEach((line, n) => {
    line.style.stroke = lookOf(n).color;
    line.style.strokeDasharray = { dash: "8 5", dot: "2 3", dashdot: "8 3 2 3" }[lookOf(n).dash] ?? "none";
  });
}
// The library is large, so it starts only once the findings are on the screen.
function startPlotly() {
  const script = document.createElement("script");
  script.textContent = document.getElementById("plotly").textContent;
  document.body.append(script);
  watch();
  addEventListener("resize", watch);
}
if (figures.length) addEventListener("load", () => setTimeout(startPlotly, 50));
addEventListener("beforeprint", () => ((document.body.style.width = "690px"), figures.forEach(drawIfNeeded)));
addEventListener("afterprint", () => ((document.body.style.width = ""), watch()));

for (const table of all(".table")) {
  const body = table.querySelector("tbody"), find = table.querySelector(".find"), more = table.querySelector(".more");
  let most = Number(table.dataset.page);
  const show = () => {
    const wanted = find?.value.trim().toLowerCase() ?? "";
    let shown = 0;
    for (const row of body.rows) row.hidden = !([...row.cells].some((c) => c.textContent.toLowerCase().includes(wanted)) && shown++ < most);
  };
  find?.addEventListener("input", show);
  more?.addEventListener("click", () => ((most = Infinity), (more.hidden = true), show()));
  all("th", table).forEach((head, column) =>
    head.addEventListener("click", () => {
      const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      const text = (row) => row.cells[column].textContent, number = (row) => parseFloat(text(row).replace(/[,<>]/g, ""));
      const byNumber = (a, b) => isNaN(number(a)) - isNaN(number(b)) || sign * (number(a) - number(b));
      const byText = (a, b) => sign * text(a).localeCompare(text(b), undefined, { numeric: true });
      all("th", table).forEach((other) => other.removeAttribute("aria-sort"));
      head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      body.append(...[...body.rows].sort(head.classList.contains("n") ? byNumber : byText));
      show();
    }),
  );
}
