// The charts over time, lead and rank.

const fans = {
  hours: range(data.fans.hours).map((index) => data.fans.first + index),
  raw: unpack(data.fans.raw),
  observed: unpack(data.fans.observed),
  rejected: unpack(data.fans.rejected),
  quantiles: new Map(Object.entries(data.fans.models).map(([name, model]) => [name, unpack(model.quantiles)])),
};

/** One station's values by hour. `quantiles` are those at 5, 25, 50, 75 and 95%. */
function stationSeries(station, model) {
  const cells = fans.hours.map((_, hour) => hour * data.stations.ids.length + station);
  return {
    raw: cells.map(fans.raw),
    observed: cells.map(fans.observed),
    rejected: cells.map(fans.rejected),
    quantiles: range(5).map((level) => cells.map((cell) => fans.quantiles.get(model)(5 * cell + level))),
  };
}

function drawFan(box, station, model) {
  const { hours } = fans;
  const { raw, observed, rejected, quantiles } = stationSeries(station, model);
  const top = 1.08 * largest([1, ...raw, ...observed, ...quantiles[4]]);
  const plot = frame(box, {
    height: clamp(0.56 * box.clientWidth, 270, 376),
    x: [hours[0], hours.at(-1)],
    y: [0, top],
    xTicks: (most) => timeTicks(hours[0], hours.at(-1), most),
    xTitle: "Time (UTC)",
    yTitle: "m/s",
    left: 26,
  });
  markOrigin(plot);
  for (const past of [true, false]) {
    const own = (values) => values.map((value, index) => (hours[index] <= data.origin === past ? value : NaN));
    const part = { ...plot, svg: add(plot.svg, "g", { opacity: past ? 0.6 : 1 }) };
    band(part, hours, own(quantiles[0]), quantiles[4], { class: "outer" });
    band(part, hours, own(quantiles[1]), quantiles[3], { class: "inner" });
    line(part, hours, own(raw), lineStyle("nwp"));
    line(part, hours, own(quantiles[2]), { class: "median" });
  }
  const marks = (values, shape) =>
    values.map((value, index) => (known(value) ? shape(plot.x(hours[index]), plot.y(Math.min(value, top))) : "")).join("");
  add(plot.svg, "path", { class: "observed", d: marks(observed, (x, y) => dot(x, y, box.clientWidth < 500 ? 1.8 : 2.5)) });
  add(plot.svg, "path", { class: "rejected", d: marks(rejected, cross) });
  readout(plot, hours, (index) => {
    const [lower, , median, , upper] = quantiles.map((values) => values[index]);
    return [
      timeText(hours[index]),
      `Median: ${speedText(median)}`,
      ...(known(median) ? [`90%: ${lower.toFixed(1)} to ${speedText(upper)}`] : []),
      `Raw: ${speedText(raw[index])}`,
      known(rejected[index]) ? `Rejected: ${speedText(rejected[index])}` : `Observed: ${speedText(observed[index])}`,
    ];
  });
}

function markOrigin(plot) {
  const x = plot.x(data.origin + 0.5);
  add(plot.backdrop, "rect", { class: "wash", x: plot.left, y: plot.top, width: x - plot.left, height: plot.bottom - plot.top });
  add(plot.svg, "path", { class: "axis", d: `M${x},2V${plot.bottom}` });
  if (x > 140) add(plot.svg, "text", { x: x - 7, y: 12, "text-anchor": "end" }, "Earlier forecasts");
  add(plot.svg, "text", { class: "strong", x: x + 7, y: 12 }, "This cycle");
}

function drawCrps(box) {
  const { leads, crps } = data.record;
  const plot = frame(box, {
    height: 250,
    x: [0, leads.at(-1)],
    y: [0, 1.1 * largest([0.1, ...Object.values(crps).flat()])],
    xTicks: (most) => {
      const step = [1, 3, 6, 12, 24].find((hours) => leads.length / hours <= most) ?? 48;
      return multiples(step, 0, leads.at(-1)).map((lead) => [lead, String(lead)]);
    },
    xTitle: "Lead (hours)",
    yTitle: "m/s",
  });
  const models = Object.entries(crps);
  for (const [model, values] of models.toReversed()) line(plot, leads, values, lineStyle(model));
  readout(plot, leads, (index) => [
    `Lead ${leads[index]} h`,
    ...models.map(([model, values]) => `${model === "nwp" ? "Raw" : model}: ${values[index]?.toFixed(3) ?? "–"} m/s`),
  ]);
}

function drawHistogram(box) {
  const shares = (counts) => counts.map((count) => (100 * count) / counts.reduce((sum, other) => sum + other));
  const { model, kind } = box.dataset;
  const counts = data.record.histograms[model][kind];
  const top = largest([20, ...Object.values(data.record.histograms[model]).flatMap(shares)]);
  const plot = frame(box, {
    height: 130,
    x: [0, counts.length],
    y: [0, top],
    xTicks: () => [[0, kind === "pit" ? "0" : "low"], [counts.length, kind === "pit" ? "1" : "high"]],
    yTicks: numberTicks(0, top, 3, (share) => `${share}%`),
    left: top < 100 ? 31 : 38,
  });
  shares(counts).forEach((share, bin) => {
    const size = { width: plot.x(1) - plot.x(0) - 1, height: plot.bottom - plot.y(share) };
    add(plot.svg, "rect", { x: plot.x(bin) + 0.5, y: plot.y(share), ...size, fill: data.styles[model][0], opacity: 0.8 });
  });
  add(plot.svg, "path", { class: "ideal", d: `M${plot.left},${plot.y(100 / counts.length)}H${plot.right}` });
  const centres = counts.map((_, bin) => bin + 0.5);
  readout(plot, centres, (bin) => [`${shares(counts)[bin].toFixed(1)}%`, `${counts[bin]} observations`]);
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
