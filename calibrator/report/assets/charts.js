// The charts over time and lead.

const fans = {
  hours: range(data.fans.hours).map((index) => data.fans.first + index * data.fans.step),
  raw: data.fans.raw ? unpack(data.fans.raw) : () => NaN,
  observed: unpack(data.fans.observed),
  rejected: unpack(data.fans.rejected),
  quantiles: new Map(Object.entries(data.fans.models).map(([name, model]) => [name, unpack(model.quantiles)])),
};

/** One station's values by hour. `quantiles` are those at 5, 25, 50, 75 and 95%. */
function stationSeries(station, model) {
  const cells = fans.hours.map((_, hour) => hour * data.stations.ids.length + station);
  const capacity = data.stations.capacity?.[station];
  const values = (at) => cells.map((cell) => at(cell) * (capacity ?? 1));
  return {
    capacity,
    raw: cells.map(fans.raw),
    observed: values(fans.observed),
    rejected: values(fans.rejected),
    quantiles: range(5).map((level) => values((cell) => fans.quantiles.get(model)(5 * cell + level))),
  };
}

const decimalsFor = (capacity) => (capacity ? clamp(2 - Math.floor(Math.log10(capacity)), 0, 4) : 1);

// A sum is drawn across the hours that it covers, which end at its time.
const fanStart = fans.hours[0] - (data.variable.sum ? data.fans.step : 0);
const fanPlaces = fans.hours.map((hour) => hour - (data.variable.sum ? data.fans.step / 2 : 0));
const across = (values) => (data.variable.sum ? values.flatMap((value) => [value, value]) : values);
const fanEdges = data.variable.sum ? fans.hours.flatMap((hour) => [hour - data.fans.step, hour]) : fans.hours;
const fanTimeText = (hour) => (data.variable.sum ? `${data.fans.step} h to ` : "") + timeText(hour);

function fanFrame(box, options) {
  const x = [fanStart, fans.hours.at(-1)];
  return frame(box, { x, xTicks: (most) => timeTicks(...x, most), left: 34, ...options });
}

function drawFan(box, { quantiles, observed, raw = [], rejected = [], capacity }) {
  const { hours } = fans;
  const values = [...raw, ...observed, ...quantiles[0], ...quantiles[4], capacity];
  const low = data.variable.fromZero || !values.some(known) ? 0 : smallest(values);
  const span = capacity ? largest(values) : largest([1, largest(values) - low]);
  const y = [data.variable.fromZero ? 0 : low - 0.08 * span, low + 1.08 * span];
  const yTitle = data.variable.unit + (data.variable.sum ? ` in ${data.fans.step} h` : "");
  const plot = fanFrame(box, { height: clamp(0.56 * box.clientWidth, 270, 376), y, xTitle: "Time (UTC)", yTitle });
  markOrigin(plot);
  if (capacity) {
    guide(plot, capacity);
    add(plot.svg, "text", { x: plot.right, y: plot.y(capacity) - 5, "text-anchor": "end" }, "Capacity");
  }
  for (const past of [true, false]) {
    const own = (series) => across(series.map((value, index) => (hours[index] <= data.origin === past ? value : NaN)));
    const part = { ...plot, svg: add(plot.svg, "g", { opacity: past ? 0.6 : 1 }) };
    band(part, fanEdges, own(quantiles[0]), own(quantiles[4]), { class: "outer" });
    band(part, fanEdges, own(quantiles[1]), own(quantiles[3]), { class: "inner" });
    line(part, fanEdges, own(raw), lineStyle("nwp"));
    line(part, fanEdges, own(quantiles[2]), { class: "median" });
  }
  const radius = box.clientWidth < 7 * hours.length ? 1.8 : 2.5;
  add(plot.svg, "path", { class: "observed", d: marks(plot, fanPlaces, observed, (...at) => dot(...at, radius)) });
  add(plot.svg, "path", { class: "rejected", d: marks(plot, fanPlaces, rejected, cross) });
  const decimals = decimalsFor(capacity);
  const text = (value) => valueText(value, decimals);
  readout(plot, fanPlaces, (index) => {
    const [lower, , median, , upper] = quantiles.map((series) => series[index]);
    return [
      fanTimeText(hours[index]),
      `Median: ${text(median)}`,
      ...(known(median) ? [`90%: ${lower.toFixed(decimals)} to ${text(upper)}`] : []),
      ...(known(raw[index]) ? [`Raw: ${text(raw[index])}`] : []),
      known(rejected[index]) ? `Rejected: ${text(rejected[index])}` : `Observed: ${text(observed[index])}`,
    ];
  });
}

/** The probability that a sum is more than zero, under its fan. */
function drawChance(box, station, model) {
  const chance = unpack(data.fans.models[model].chance);
  const first = fans.hours.indexOf(data.origin) + 1;
  const values = fans.hours.map((_, index) => (index < first ? NaN : chance((index - first) * data.stations.ids.length + station)));
  const plot = fanFrame(box, { height: 96, y: [0, 1], yTicks: percentTicks(1, 2), yTitle: "Chance of any" });
  band(plot, fanEdges, across(values.map((value) => 0 * value)), across(values), { class: "accepted" });
  readout(plot, fanPlaces, (index) => [fanTimeText(fans.hours[index]), `Chance: ${percentText(values[index])}`]);
}

function markOrigin(plot) {
  const x = plot.x(data.origin + (data.variable.sum ? 0 : data.fans.step / 2));
  add(plot.backdrop, "rect", { class: "wash", x: plot.left, y: plot.top, width: x - plot.left, height: plot.bottom - plot.top });
  add(plot.svg, "path", { class: "axis", d: `M${x},2V${plot.bottom}` });
  if (x > 140) add(plot.svg, "text", { x: x - 7, y: 12, "text-anchor": "end" }, "Earlier forecasts");
  add(plot.svg, "text", { class: "strong", x: x + 7, y: 12 }, "This cycle");
}

function drawCrps(box) {
  const { leads, crps, unit } = data.record;
  const plot = frame(box, {
    height: 250,
    x: [0, leads.at(-1)],
    y: [0, 1.1 * largest([0.1, ...Object.values(crps).flat()])],
    xTicks: (most) => {
      const step = [1, 3, 6, 12, 24].find((hours) => leads.at(-1) / hours <= most) ?? 48;
      return multiples(step, 0, leads.at(-1)).map((lead) => [lead, String(lead)]);
    },
    xTitle: "Lead (hours)",
    yTitle: unit,
  });
  const models = Object.entries(crps);
  for (const [model, values] of models.toReversed()) {
    line(plot, leads, values, lineStyle(model));
    if (leads.length <= 12) add(plot.svg, "path", { fill: data.styles[model][0], d: marks(plot, leads, values, (...at) => dot(...at, 3)) });
  }
  readout(plot, leads, (index) => [
    `Lead ${leads[index]} h`,
    ...models.map(([model, values]) => `${model === "nwp" ? "Raw" : model}: ${values[index]?.toFixed(3) ?? "–"} ${unit}`),
  ]);
}

function drawParameter(box, histories) {
  const models = Object.entries(histories);
  const hours = [...new Set(models.flatMap(([, own]) => own.hours))].sort((one, other) => one - other);
  const values = models.flatMap(([, own]) => [...own.low, ...own.high]);
  const [low, high] = [smallest([0, ...values]), largest([0, ...values])];
  const x = [Math.min(hours[0], data.origin - 24), data.origin];
  const xTicks = (most) => timeTicks(...x, 0.8 * most);
  const plot = frame(box, { height: 200, x, y: [low, high + 0.12 * (high - low || 1)], xTicks, xTitle: "Cycle (UTC)", left: 44 });
  for (const [model, own] of models) {
    const fill = data.styles[model][0];
    band(plot, own.hours, own.low, own.high, { class: "range", fill });
    line(plot, own.hours, own.median, lineStyle(model));
    add(plot.svg, "path", { fill, d: dot(plot.x(own.hours.at(-1)), plot.y(own.median.at(-1)), 3.5) });
  }
  readout(plot, hours, (index) => [
    timeText(hours[index]),
    ...models.map(([model, own]) => `${model}: ${own.median[own.hours.indexOf(hours[index])]?.toPrecision(3) ?? "–"}`),
  ]);
}

function drawArrivals(box) {
  const { first, accepted, rejected } = data.arrivals;
  const hours = accepted.map((_, index) => first + index);
  const stations = data.stations.ids.length;
  const plot = frame(box, {
    height: 200,
    x: [first - 1, data.origin],
    y: [0, stations],
    xTicks: (most) => timeTicks(first - 1, data.origin, 0.8 * most),
    yTicks: numberTicks(0, stations, 5).filter(([count]) => Number.isInteger(count)),
    xTitle: "Time (UTC)",
    left: 44,
  });
  const edges = hours.flatMap((hour) => [hour - 1, hour]);
  const steps = (counts) => counts.flatMap((count) => [count, count]);
  band(plot, edges, edges.map(() => 0), steps(accepted), { class: "accepted" });
  band(plot, edges, steps(accepted), steps(accepted.map((count, index) => count + rejected[index])), { class: "refused" });
  readout(plot, hours, (index) => [timeText(hours[index]), `Accepted: ${accepted[index]}`, `Rejected: ${rejected[index]}`]);
}

function drawSwatch(svg) {
  const { kind, model } = svg.dataset;
  const shapes = { line: "M1,6H23", median: "M1,6H23", observed: dot(12, 6, 2.5), rejected: cross(12, 6) };
  add(svg, "path", { class: kind, d: shapes[kind] ?? "M0,0H24V12H0Z", ...(model ? lineStyle(model) : {}) });
  if (kind === "inner") add(svg, "path", { class: "outer", d: "M0,0H24V12H0Z" });
}
