// Line charts of the last two minutes, as SVG.
"use strict";

const chartSpan = 120000;
const chartSize = { width: 300, height: 60 };

function svg(tag, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

// A scale maps a value to a height from 0 to 1, and labels its ends.
const ratioScale = { top: "100%", bottom: "0%", height: (ratio) => ratio };

// Hits and misses lie orders of magnitude apart, so times go on a logarithmic scale.
function timeScale(times) {
  const powers = times.filter((time) => time > 0).map(Math.log10);
  if (!powers.length) return { top: "", bottom: "", height: () => 0 };
  const low = Math.floor(Math.min(...powers));
  const high = Math.max(Math.ceil(Math.max(...powers)), low + 1);
  const label = (power) => duration(10 ** power);
  return { top: label(high), bottom: label(low), height: (time) => Math.max(Math.log10(time) - low, 0) / (high - low) };
}

// Splits samples into runs of points. A line breaks where there is nothing to measure.
function runsOf(samples, field, scale, span) {
  const now = samples.at(-1).at;
  const runs = [[]];
  for (const sample of samples) {
    if (!Number.isFinite(sample[field])) {
      runs.push([]);
      continue;
    }
    const x = chartSize.width * (1 - (now - sample.at) / span);
    const y = chartSize.height * (1 - scale.height(sample[field]));
    runs.at(-1).push([x.toFixed(1), y.toFixed(1)]);
  }
  return runs.filter((run) => run.length);
}

// The axis grows with the samples, so that a page just opened is not mostly blank.
const spanOf = (samples) => Math.min(Math.max(samples.length ? samples.at(-1).at - samples[0].at : 0, 15000), chartSpan);

// Each line is {field, tone, area}.
function chart(title, samples, scale, lines) {
  const { width, height } = chartSize;
  const plot = svg("svg", { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "none", role: "img", "aria-label": title });
  plot.append(svg("path", { class: "grid", d: [0, height / 2, height].map((y) => `M0 ${y}H${width}`).join("") }));
  const span = spanOf(samples);
  for (const { field, tone, area } of samples.length ? lines : []) {
    for (const run of runsOf(samples, field, scale, span)) {
      const d = `M${run.join("L")}h0`; // a lone point is drawn as a dot
      if (area) plot.append(svg("path", { class: `area ${tone}`, d: `${d}V${height}H${run[0][0]}Z` }));
      plot.append(svg("path", { class: `line ${tone} ${run.length === 1 ? "dot" : ""}`, d }));
    }
  }
  return el("div", "chart",
    el("div", "y-axis", el("span", "", scale.top), el("span", "", scale.bottom)),
    plot,
    plot.children.length === 1 && el("div", "idle", "no reads"),
    el("div", "x-axis", el("span", "", `${Math.round(span / 1000)} s ago`), el("span", "", "now")));
}
