// The charts over time. Apache ECharts draws them, from the copy in the package solara-assets.
//
// A history is { times, rows, states }, with rows as [record][method][declared state] and states as
// [declared name, standard name]. A line is { name, colour, style, points }.

import * as echarts from "/_solara/cdn/echarts@5.4.0/dist/echarts.esm.min.js";
import { SIDE_COLOURS, number, palette, themed } from "./colours.js";

const METHODS = ["agents", "mean field", "pairs"];
const INFECTED = "#D55E00", LAND = "#009E73"; // the colours of a lone scenario's lines
const MOST_POINTS = 600; // that are drawn of a line; the tooltip reads them all
const STYLES = {
  agents: { dashes: [], width: 2, opacity: 1 },
  "mean field": { dashes: [6, 4], width: 1.4, opacity: 1 },
  pairs: { dashes: [8, 3, 2, 3], width: 1.4, opacity: 1 },
  "previous run": { dashes: [], width: 1.5, opacity: 0.28 },
  "so far": { dashes: [], width: 2, opacity: 1 },
  "to come": { dashes: [], width: 1.5, opacity: 0.35 },
  "critical (R₀ = 1)": { dashes: [2, 3], width: 1.4, opacity: 1 },
};

const sum = (values, chosen) => values.reduce((total, value, i) => total + (chosen[i] ? value : 0), 0);

/** Return the lines of one quantity for one side: by each method, and in the previous run. */
function linesOf(name, colour, history, previous, measure) {
  const line = ({ times, rows, states }, method, style) => {
    const value = measure(states), points = [];
    rows.forEach((row, i) => row[method][0] === null || points.push([times[i], value(row[method])]));
    return { name, colour, style, points: points.filter(([, y]) => Number.isFinite(y)) };
  };
  const lines = METHODS.map((style, method) => line(history, method, style));
  if (previous) lines.push(line(previous, 0, "previous run"));
  return lines.filter(({ points }) => points.length);
}

const prevalence = (states) => {
  const infectious = states.map(([, standard]) => standard === "infectious"), all = states.map(() => true);
  return (row) => (100 * sum(row, infectious)) / sum(row, all);
};
const density = (state) => (states) => {
  const chosen = states.map(([name]) => !state || name === state);
  return (row) => sum(row, chosen);
};

/** Return the lines of the three charts. With two sides, the second shows only `state`, or all mice. */
export function chartLines({ sides, colours }, histories, previous, state, dark) {
  const lines = { prevalence: [], density: [], capacity: [] };
  sides.forEach((side, index) => {
    const name = sides.length > 1 ? "AB"[index] : "", colour = themed(SIDE_COLOURS[index], dark);
    const runs = [histories[index], previous[index]], now = histories[index].times.at(-1);
    lines.prevalence.push(...linesOf(name, name ? colour : themed(INFECTED, dark), ...runs, prevalence));
    if (name) lines.density.push(...linesOf(name, colour, ...runs, density(state)));
    for (const [each] of name ? [] : side.states) {
      lines.density.push(...linesOf(each, themed(colours.state[each], dark), ...runs, density(each)));
    }
    const capacity = side.capacity.filter(([, value]) => value !== null);
    const critical = side.critical === null ? [] : capacity.map(([time]) => [time, side.critical]);
    const parts = {
      "so far": capacity.filter(([time]) => time <= now),
      "to come": capacity.filter(([time]) => time >= now),
      "critical (R₀ = 1)": critical,
    };
    for (const [style, points] of Object.entries(parts)) {
      if (points.length) lines.capacity.push({ name, colour: name ? colour : themed(LAND, dark), style, points });
    }
  });
  return lines;
}

/** Return a key for each colour among the lines, and then one for each style. */
export function legendOf(lines) {
  const named = lines.filter(({ name }) => name), keys = new Map();
  for (const { name, colour } of named) keys.set(`colour ${name}`, { label: name, colour });
  for (const { style, colour } of lines) {
    keys.set(style, { label: style, colour: named.length ? "currentColor" : colour, ...STYLES[style] });
  }
  return [...keys.values()];
}

export class Chart {
  constructor(element) {
    this.chart = echarts.init(element);
    this.lines = [];
  }

  /** Draw the lines. `frame` is { duration, timeUnit, unit, dark }. */
  draw(lines, frame) {
    const { chart } = this, element = chart.getDom(), colours = palette(frame.dark);
    if (chart.getWidth() !== element.clientWidth || chart.getHeight() !== element.clientHeight) chart.resize();
    const layout = JSON.stringify([frame, lines.map(({ name, colour, style }) => [name, colour, style])]);
    const thinned = lines.map(({ points }) => {
      const stride = Math.ceil(points.length / MOST_POINTS);
      const data = points.filter((_, i) => i % stride === 0 || i === points.length - 1);
      return { data, showSymbol: data.length === 1 };
    });
    Object.assign(this, { lines, frame });
    if (layout === this.layout) return chart.setOption({ series: thinned });
    this.layout = layout;
    const axisLabel = { color: colours.muted, fontSize: 12, hideOverlap: true, formatter: (v) => number(v, 4) };
    const series = lines.map(({ name, colour, style }, index) => {
      const { dashes, opacity } = STYLES[style];
      const width = STYLES[style].width + (name === "A" ? 1 : 0); // to show beneath B
      return {
        ...thinned[index], type: "line", silent: true, symbol: "circle", symbolSize: 5, itemStyle: { color: colour, opacity },
        lineStyle: { color: colour, width, opacity, type: dashes.length ? dashes : "solid" },
      };
    });
    const xAxis = {
      min: 0, max: frame.duration, splitNumber: 4, splitLine: { show: false },
      name: frame.timeUnit ? `Time (${frame.timeUnit})` : "Time", nameLocation: "middle", nameGap: 23,
      nameTextStyle: { color: colours.muted, fontSize: 12 }, axisLine: { lineStyle: { color: colours.muted } },
      axisLabel: { ...axisLabel, showMaxLabel: false }, axisPointer: { snap: false },
    };
    const tooltip = {
      trigger: "axis", confine: true, transitionDuration: 0, className: "readout", padding: [6, 10],
      backgroundColor: colours.halo, borderColor: colours.grid, textStyle: { color: colours.ink, fontSize: 12 },
      formatter: ([{ axisValue }]) => this.readout(axisValue),
    };
    return chart.setOption({
      animation: false, series, xAxis, tooltip, textStyle: { fontFamily: "Roboto, sans-serif" },
      grid: { left: 4, right: 10, top: 10, bottom: 20, containLabel: true },
      yAxis: { min: 0, splitNumber: 3, axisLabel, axisLine: { show: false }, axisTick: { show: false }, splitLine: { lineStyle: { color: colours.grid } } },
    }, { notMerge: true });
  }

  /** Return an element that lists the value of each line at the record nearest to a time. */
  readout(time) {
    const nearest = (points) => points.reduce((a, b) => (Math.abs(b[0] - time) < Math.abs(a[0] - time) ? b : a));
    const at = nearest(this.lines.map(({ points }) => nearest(points)))[0], box = document.createElement("div");
    const add = (tag, text) => Object.assign(box.appendChild(document.createElement(tag)), { textContent: text });
    add("b", `${this.frame.timeUnit ? "Day" : "Time"} ${number(at, 7)}`);
    for (const { name, colour, style, points } of this.lines) {
      const [when, value] = nearest(points), label = [name, style].filter(Boolean).join(", ");
      if (when === at) add("div", `${label}: ${number(value)}${this.frame.unit}`).style.borderColor = colour;
    }
    return box;
  }

  dispose() {
    this.chart.dispose();
  }
}
