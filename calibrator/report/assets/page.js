// The controls, and what each of them redraws.

const chosenStation = () => byId("station").selectedIndex;

function choose(station) {
  byId("station").selectedIndex = station;
  history.replaceState(null, "", `#${new URLSearchParams({ station: data.stations.ids[station] })}`);
  showStation();
  showField();
}

function showStation() {
  const [station, model] = [chosenStation(), byId("model").value];
  const { latitude, longitude, elevation, capacity } = data.stations;
  const height = known(elevation[station]) ? `, ${elevation[station]} m above sea level` : "";
  const size = capacity ? `, ${amountText(capacity[station])} MW` : "";
  byId("station-title").textContent = stationText(station);
  byId("station-place").textContent = `${degreeText(latitude[station], "NS", 2)} ${degreeText(longitude[station], "EW", 2)}${height}${size}`;
  const flags = Object.entries(data.flags).filter(([bit]) => data.fans.models[model].flags[station] & bit);
  const chips = flags.map(([, textContent]) => Object.assign(document.createElement("li"), { textContent }));
  byId("station-flags").replaceChildren(...chips);
  drawFan(byId("fan"), stationSeries(station, model));
  if (data.variable.sum) drawChance(byId("chance"), station, model);
  if (data.farms) drawPortfolio(model);
  if (data.farms?.curves) drawCurves(station, model);
  drawStations(byId("map"), station, model, choose);
}

function showField() {
  if (!data.field) return;
  const step = byId("lead").valueAsNumber;
  const lead = data.field.leads[step];
  byId("lead-time").textContent = `+${lead} h · ${timeText(data.origin + lead)}`;
  data.field.maps.forEach((_, number) => drawField(byId(`field-${number}`), number, step, chosenStation()));
}

function showAll() {
  showStation();
  showField();
  if (data.record) drawCrps(byId("crps"));
  if (data.record) drawLevels(byId("levels"), "above_95", "above_99");
  if (byId("lower-levels")) drawLevels(byId("lower-levels"), "below_05");
  if (byId("reliability")) drawReliability(byId("reliability"));
  document.querySelectorAll(".histograms .chart").forEach(drawHistogram);
  for (const [name, histories] of Object.entries(data.parameters)) drawParameter(byId(`parameter-${name}`), histories);
  drawArrivals(byId("arrivals"));
}

/** Quoted, and with an apostrophe before what a spreadsheet would run as a formula. */
const textCell = (text) => `"${text.replace(/^(?=\s*[-+=@]|[\t\r])/, "'").replaceAll('"', '""')}"`;

function saveCsv() {
  const [station, model] = [chosenStation(), byId("model").value];
  const { quantiles, raw, observed, capacity } = stationSeries(station, model);
  const labels = [data.stations.ids[station], data.stations.names[station], model].map(textCell);
  const rows = fans.hours.map((hour, index) => [
    ...labels,
    dateOf(hour).toISOString().replace(".000", ""),
    ...[...quantiles, raw, observed].map((values) => (known(values[index]) ? values[index].toFixed(Math.max(2, decimalsFor(capacity) + 1)) : "")),
  ]);
  const lines = ["station,name,model,time,q05,q25,median,q75,q95,nwp,observed", ...rows, ""];
  const file = new Blob(["\ufeff", lines.join("\r\n")], { type: "text/csv" }); // the mark tells Excel it is UTF-8
  const parts = [...(data.simulated ? ["simulated"] : []), data.variable.name, data.stations.ids[station], dateOf(data.origin).toISOString().slice(0, 13)];
  const download = `${parts.join("-").replace(/[^\w-]/g, "_")}.csv`;
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download }).click();
}

function start() {
  const stations = document.createDocumentFragment();
  data.stations.ids.forEach((id, station) => stations.append(new Option(stationText(station), id)));
  byId("station").append(stations);
  byId("model").append(...Object.keys(data.fans.models).map((model) => new Option(model, model)));
  const linked = data.stations.ids.indexOf(new URLSearchParams(location.hash.slice(1)).get("station"));
  const { average, flags } = data.fans.models[byId("model").value];
  const sound = average.findIndex((value, station) => known(value) && !flags[station]);
  byId("station").selectedIndex = [linked, sound, average.findIndex(known), 0].find((station) => station >= 0);

  byId("station").onchange = () => choose(chosenStation());
  byId("model").onchange = showStation;
  byId("export").onclick = saveCsv;
  byId("lead")?.addEventListener("input", showField);
  addEventListener("scroll", () => (byId("tip").hidden = true));
  document.querySelectorAll(".swatch").forEach(drawSwatch);

  let drawnWidth;
  const fit = () => {
    const width = byId("fan").clientWidth; // 0 in a hidden frame
    if (width && width !== drawnWidth) showAll();
    drawnWidth = width;
  };
  fit();
  addEventListener("resize", fit);
}

start();
