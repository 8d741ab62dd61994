// The charts that compare what was promised with what happened.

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
  guide(plot, 100 / counts.length);
  const centres = counts.map((_, bin) => bin + 0.5);
  readout(plot, centres, (bin) => [`${shares(counts)[bin].toFixed(1)}%`, `${counts[bin]} observations`]);
}

/** A bar for each model in each class of forecasts: the share beyond one quantile, and within it beyond a further one. */
function drawLevels(box, tail, farTail) {
  const { levelNames, levels } = data.record;
  const models = Object.entries(levels);
  const top = 1.1 * largest([0.08, ...models.flatMap(([, own]) => own[tail])]);
  const plot = frame(box, {
    height: 250,
    x: [-0.5, levelNames.length - 0.5],
    y: [0, top],
    xTicks: () => levelNames.map((name, place) => [place, name]),
    yTicks: percentTicks(top, 6),
    xTitle: "Forecasts, from the lowest to the highest",
    left: 38,
  });
  const width = Math.min(0.3, 0.8 / models.length);
  models.forEach(([model, own], number) =>
    own.groups.forEach((group, index) => {
      const left = levelNames.indexOf(group) + width * (number - models.length / 2);
      for (const [share, opacity] of [[own[tail][index], 0.4], [own[farTail]?.[index] ?? 0, 1]]) {
        const size = { width: 0.92 * (plot.x(width) - plot.x(0)), height: plot.bottom - plot.y(share) };
        add(plot.svg, "rect", { x: plot.x(left), y: plot.y(share), ...size, fill: data.styles[model][0], opacity });
      }
    }),
  );
  guide(plot, 0.05);
  if (farTail) guide(plot, 0.01);
  readout(plot, range(levelNames.length), (place) => [
    `Forecasts ${levelNames[place]}`,
    ...models.flatMap(([model, own]) => {
      const index = own.groups.indexOf(levelNames[place]);
      const [inside, beyond, far] = [own.coverage, own[tail], own[farTail]].map((shares) => percentText(shares?.[index]));
      return index < 0 ? [] : [`${model}, of ${own.pairs[index]}: ${inside} inside 90%; tail ${beyond}${farTail ? `, far tail ${far}` : ""}`];
    }),
  ]);
}

function drawReliability(box) {
  const models = Object.entries(data.record.reliability);
  const plot = frame(box, {
    height: 250,
    x: [0, 1],
    y: [0, 1],
    xTicks: (most) => percentTicks(1, Math.min(most, 5)),
    yTicks: percentTicks(1, 5),
    xTitle: "Forecast probability",
    yTitle: "Share observed",
    left: 38,
  });
  add(plot.svg, "path", { class: "ideal", d: `M${plot.left},${plot.bottom}L${plot.right},${plot.top}` });
  for (const [model, own] of models.toReversed()) {
    const radius = (index) => +(2 + 5 * Math.sqrt(own.pairs[index] / largest(own.pairs))).toFixed(1);
    const dots = own.pairs.map((_, index) => dot(plot.x(own.zero_forecast[index]), plot.y(own.zero_observed[index]), radius(index)));
    const steady = own.zero_observed.map((share, index) => (own.pairs[index] >= 10 ? share : NaN));
    line(plot, own.zero_forecast, steady, lineStyle(model));
    add(plot.svg, "path", { fill: data.styles[model][0], d: dots.join("") });
  }
  readout(plot, range(10).map((tenth) => (tenth + 0.5) / 10), (tenth) => {
    const group = `${10 * tenth}-${10 * tenth + 10}%`;
    const lines = models.flatMap(([model, own]) => {
      const index = own.groups.indexOf(group);
      return index < 0 ? [] : [`${model}: ${percentText(own.zero_observed[index])} of ${own.pairs[index]}`];
    });
    return [`Forecast ${group}`, ...lines];
  });
}
