// Scales, axes and shapes. Text only ever enters the page through textContent.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const range = (count) => Array.from({ length: count }, (_, index) => index);
const known = Number.isFinite;
const largest = (values) => values.reduce((most, value) => (known(value) && value > most ? value : most), -Infinity);
const smallest = (values) => -largest(values.map((value) => (known(value) ? -value : NaN)));
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const dateOf = (hour) => new Date(hour * 3600e3);
const dayText = (hour) => `${dateOf(hour).getUTCDate()} ${MONTHS[dateOf(hour).getUTCMonth()]}`;
const clockText = (hour) => dateOf(hour).toISOString().slice(11, 16);
const timeText = (hour) => `${dayText(hour)} ${clockText(hour)} UTC`;
const valueText = (value, decimals = 1, unit = data.variable.unit) => (known(value) ? `${value.toFixed(decimals)} ${unit}` : "none");
const percentText = (share) => (known(share) ? `${(100 * share).toFixed(1)}%` : "–");
const percentTicks = (top, most) => numberTicks(0, top, most, (share) => `${+(100 * share).toPrecision(6)}%`);

/** A function from a flat index to a value, or NaN. */
function unpack({ bytes, low, step, data: text }) {
  const binary = atob(text);
  return (index) => {
    const first = binary.charCodeAt(bytes * index);
    const count = bytes === 2 ? first + 256 * binary.charCodeAt(2 * index + 1) : first;
    return count === 256 ** bytes - 1 ? NaN : low + count * step;
  };
}

function add(parent, tag, attributes = {}, text = "") {
  const node = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function scale([low, high], [start, end]) {
  const place = (value) => start + ((value - low) / (high - low)) * (end - start);
  return Object.assign(place, { invert: (pixel) => low + ((pixel - start) / (end - start)) * (high - low), low, high });
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  return range(Math.floor(high / step + 1e-9) - first + 1).map((index) => +((first + index) * step).toPrecision(10));
}

function roundStep(span, most) {
  const power = 10 ** Math.floor(Math.log10(span / most));
  return [1, 2, 5, 10].find((factor) => span / (factor * power) <= most) * power;
}

const numberTicks = (low, high, most, text = String) =>
  multiples(roundStep(high - low, most), low, high).map((value) => [value, text(value)]);

function timeTicks(first, last, most) {
  const step = [3, 6, 12, 24, 48, 96, 168, 336].find((hours) => (last - first) / hours <= most);
  if (step) return multiples(step, first, last).map((hour) => [hour, hour % 24 ? clockText(hour) : dayText(hour)]);
  const starts = multiples(24, first, last).filter((hour) => dateOf(hour).getUTCDate() === 1);
  const label = (hour) => `${MONTHS[dateOf(hour).getUTCMonth()]} ${dateOf(hour).getUTCFullYear()}`;
  return starts.filter((_, index) => index % Math.ceil(starts.length / most) === 0).map((hour) => [hour, label(hour)]);
}

/** Empty a chart's box and draw its axes, at the box's present width so that text keeps its size. */
function frame(box, { height, x, y, xTicks, yTicks, xTitle = "", yTitle = "", left = 34 }) {
  box.replaceChildren();
  box.setAttribute("role", "img");
  const width = box.clientWidth;
  const [top, right, bottom] = [yTitle ? 24 : 8, width - 8, height - (xTitle ? 38 : 22)];
  const svg = add(box, "svg", { width, height });
  const plot = { svg, left, top, right, bottom, x: scale(x, [left, right]), y: scale(y, [bottom, top]) };
  plot.backdrop = add(svg, "g");
  for (const [value, text] of yTicks ?? numberTicks(...y, 6)) {
    add(svg, "path", { class: "grid", d: `M${left},${plot.y(value)}H${right}` });
    add(svg, "text", { x: left - 6, y: plot.y(value) + 4, "text-anchor": "end" }, text);
  }
  for (const [value, text] of xTicks(Math.max(2, (right - left) / 52))) {
    const centre = Math.min(plot.x(value), width + 8 - 3.4 * text.length);
    add(svg, "path", { class: "axis", d: `M${plot.x(value)},${bottom}v4` });
    add(svg, "text", { x: centre, y: bottom + 17, "text-anchor": "middle" }, text);
  }
  add(svg, "path", { class: "axis", d: `M${left},${bottom}H${right}` });
  add(svg, "text", { x: 0, y: 11 }, yTitle);
  add(svg, "text", { x: (left + right) / 2, y: height - 4, "text-anchor": "middle" }, xTitle);
  return plot;
}

/** The stretches of indices over which values are known, so that a gap stays a gap. */
function stretches(values) {
  const found = [];
  values.forEach((value, index) => {
    if (!known(value)) return;
    if (!known(values[index - 1])) found.push([]);
    found.at(-1).push(index);
  });
  return found;
}

function points(plot, xs, ys, indices) {
  return indices.map((index) => `${plot.x(xs[index]).toFixed(1)},${plot.y(ys[index]).toFixed(1)}`).join("L");
}

function line(plot, xs, ys, attributes) {
  const d = stretches(ys).map((indices) => `M${points(plot, xs, ys, indices)}h0`);
  add(plot.svg, "path", { d: d.join(""), ...attributes });
}

function band(plot, xs, lower, upper, attributes) {
  const outline = (indices) => `M${points(plot, xs, upper, indices)}L${points(plot, xs, lower, indices.reverse())}Z`;
  add(plot.svg, "path", { d: stretches(lower).map(outline).join(""), ...attributes });
}

const dot = (x, y, radius) =>
  `M${(x - radius).toFixed(1)},${y.toFixed(1)}a${radius},${radius} 0 1 0 ${2 * radius},0a${radius},${radius} 0 1 0 ${-2 * radius},0`;
const cross = (x, y) => `M${x - 3},${y - 3}l6,6m0,-6l-6,6`;

/** A shape at each known point, held within the frame. */
const marks = (plot, xs, ys, shape) =>
  ys.map((y, index) => (known(y) && known(xs[index]) ? shape(plot.x(xs[index]), plot.y(clamp(y, plot.y.low, plot.y.high))) : "")).join("");

const guide = (plot, y) => add(plot.svg, "path", { class: "ideal", d: `M${plot.left},${plot.y(y)}H${plot.right}` });

function lineStyle(model) {
  const [stroke, dashes] = data.styles[model];
  return { class: "line", stroke, "stroke-dasharray": dashes.map((length) => 1.8 * length).join(" ") || "none" };
}

function pointerAt(svg, event) {
  const corner = svg.getBoundingClientRect();
  return [event.clientX - corner.left, event.clientY - corner.top];
}

/** Show the lines that `describe(x, y)` returns beside the pointer or finger. */
function tooltip(svg, describe) {
  const tip = byId("tip");
  svg.onpointermove = svg.onpointerdown = (event) => {
    tip.textContent = describe(...pointerAt(svg, event)).join("\n");
    tip.hidden = !tip.textContent;
    const fits = event.clientX + 16 + tip.offsetWidth < document.documentElement.clientWidth;
    tip.style.left = `${Math.max(4, fits ? event.clientX + 14 : event.clientX - 14 - tip.offsetWidth)}px`;
    tip.style.top = `${Math.max(4, event.clientY - 12 - tip.offsetHeight)}px`;
  };
  svg.onpointerleave = (event) => (tip.hidden = event.pointerType === "mouse");
}

/** A tooltip and a hairline at the nearest of `xs`. */
function readout(plot, xs, describe) {
  const cursor = add(plot.svg, "path", { class: "cursor" });
  plot.svg.addEventListener("pointerleave", () => cursor.removeAttribute("d"));
  tooltip(plot.svg, (pixel) => {
    const distances = xs.map((x) => Math.abs(plot.x(x) - pixel));
    const index = distances.indexOf(smallest(distances));
    cursor.setAttribute("d", `M${plot.x(xs[index])},${plot.top}V${plot.bottom}`);
    return describe(index);
  });
}
