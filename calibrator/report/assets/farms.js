// What the page of power adds: the portfolio's total, and each farm's curve.

const CURVES_SHOWN = 12;
const amountText = (amount) => amount.toLocaleString("en", { maximumSignificantDigits: 3 });

function drawPortfolio(model) {
  const total = data.farms.totals[model];
  const [lower, median, upper] = total.energy;
  const energy = known(median) ? ` This cycle: ${amountText(median)} MWh (90%: ${amountText(lower)} to ${amountText(upper)}).` : "";
  byId("portfolio-facts").textContent = `${total.farms} farm${total.farms === 1 ? "" : "s"}, ${amountText(total.capacity)} MW in all.${energy}`;
  const numbers = (values) => values.map((value) => value ?? NaN);
  drawFan(byId("portfolio-fan"), { capacity: total.capacity, quantiles: total.quantiles.map(numbers), observed: numbers(total.observed) });
}

/** The chosen farm's curve, among those of the farms beside it in the list. */
function drawCurves(chosen, model) {
  const { curves } = data.farms;
  const count = data.stations.ids.length;
  const first = chosen - (chosen % CURVES_SHOWN);
  const [learned, wind, observed, rejected] = [curves.models[model], curves.wind, curves.observed, curves.rejected].map(unpack);
  const farms = range(Math.min(CURVES_SHOWN, count - first)).map((place) => {
    const farm = first + place;
    const byHour = (values) => range(curves.hours).map((hour) => values(hour * count + farm));
    const quantiles = range(3).map((level) => range(curves.bins).map((bin) => learned(3 * (farm * curves.bins + bin) + level)));
    return { farm, quantiles, wind: byHour(wind), observed: byHour(observed), rejected: byHour(rejected) };
  });
  const centres = range(curves.bins).map((bin) => (bin + 0.5) * curves.step);
  const reach = (own) => [...own.wind, ...centres.filter((_, bin) => known(own.quantiles[1][bin]))];
  const fastest = Math.ceil(largest([12, ...farms.flatMap(reach)]) + 0.5);

  byId("curves").replaceChildren();
  const boxes = farms.map(({ farm }) => {
    const panel = byId("curves").appendChild(Object.assign(document.createElement("div"), { className: farm === chosen ? "current" : "" }));
    panel.append(Object.assign(document.createElement("p"), { textContent: stationText(farm) }));
    return panel.appendChild(Object.assign(document.createElement("div"), { className: "chart", ariaLabel: `Curve of ${stationText(farm)}` }));
  });
  farms.forEach((own, place) => drawCurve(boxes[place], own, centres, fastest));
}

function drawCurve(box, { quantiles, wind, observed, rejected }, centres, fastest) {
  const xTicks = (most) => numberTicks(0, fastest, most + 1);
  const plot = frame(box, { height: 180, x: [0, fastest], y: [0, 1.02], xTicks, yTicks: percentTicks(1, 2), xTitle: "Forecast wind (m/s)", left: 38 });
  const bins = range(centres.length).filter((bin) => known(quantiles[1][bin]));
  const [speeds, lower, median, upper] = [centres, ...quantiles].map((values) => bins.map((bin) => values[bin]));
  band(plot, speeds, lower, upper, { class: "outer" });
  add(plot.svg, "path", { class: "observed reading", d: marks(plot, wind, observed, (...at) => dot(...at, 1.5)) });
  add(plot.svg, "path", { class: "rejected reading", d: marks(plot, wind, rejected, cross) });
  line(plot, speeds, median, { class: "median" });
  if (!bins.length) return;
  readout(plot, speeds, (bin) => [
    valueText(speeds[bin], 1, "m/s"),
    `Median: ${percentText(median[bin])}`,
    `90%: ${percentText(lower[bin])} to ${percentText(upper[bin])}`,
  ]);
}
