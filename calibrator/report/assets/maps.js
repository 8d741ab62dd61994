// The map of the stations, and those of the field.

const SHADES = 64;
const CROWDED = 500; // stations, beyond which they would hide a field
const fieldValues = data.field?.maps.map((map) => unpack(map.values));

/** [red, green, blue] for each shade of a named ramp. */
function shadesOf(ramp) {
  const stops = data.ramps[ramp].map((hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
  return range(SHADES).map((shade) => {
    const place = (shade / (SHADES - 1)) * (stops.length - 1);
    const below = Math.min(Math.floor(place), stops.length - 2);
    return stops[below].map((channel, index) => Math.round(channel + (place - below) * (stops[below + 1][index] - channel)));
  });
}

const shadeOf = (value, [low, high]) => clamp(Math.floor((SHADES * (value - low)) / (high - low)), 0, SHADES - 1);

function degreeText(degrees, [positive, negative], decimals = 3) {
  const angle = +(degrees - 360 * Math.round(degrees / 360)).toFixed(decimals);
  return `${Math.abs(angle)}°${angle % 180 === 0 ? "" : angle > 0 ? positive : negative}`;
}

/** Axes in degrees, at one scale north and east. With `fill`, the bounds grow to fill a box of that height. */
function mapFrame(box, [west, east, south, north], fill) {
  const squeeze = Math.max(0.1, Math.cos(((south + north) * Math.PI) / 360));
  const left = north - south < 3 ? 52 : 38;
  const width = box.clientWidth - left - 8;
  const height = fill ?? clamp((width * (north - south)) / ((east - west) * squeeze), 120, 420);
  const perPixel = Math.max((north - south) / height, ((east - west) * squeeze) / width);
  const around = (low, high, span) => [(low + high - span) / 2, (low + high + span) / 2];
  const [x, y] = [around(west, east, (perPixel * width) / squeeze), around(south, north, perPixel * height)];
  return frame(box, {
    height: height + 30,
    x,
    y,
    xTicks: (most) => numberTicks(...x, most, (degrees) => degreeText(degrees, "EW")),
    yTicks: numberTicks(...y, 5, (degrees) => degreeText(degrees, "NS")).filter(([degrees]) => Math.abs(degrees) <= 90),
    left,
  });
}

function colourBar(box, plot, ramp, ends, unit) {
  const svg = add(box, "svg", { width: box.clientWidth, height: 32 });
  const x = scale(ends, [plot.left, plot.right]);
  shadesOf(ramp).forEach((colour, shade) => {
    const size = { width: (plot.right - plot.left) / SHADES + 0.6, height: 9 };
    add(svg, "rect", { x: plot.left + (shade * (plot.right - plot.left)) / SHADES, y: 6, ...size, fill: `rgb(${colour})` });
  });
  for (const [value, text] of numberTicks(...ends, 6)) {
    add(svg, "text", { x: x(value), y: 29, "text-anchor": "middle" }, text);
  }
  add(svg, "text", { x: plot.left - 6, y: 14, "text-anchor": "end" }, unit);
}

const placeOf = (plot, station) => [plot.x(data.stations.longitude[station]), plot.y(data.stations.latitude[station])];
const stationText = (station) => [data.stations.ids[station], data.stations.names[station]].filter(Boolean).join(" · ");

/** Shores and borders, cut off at an area of the plot. */
function drawOutlines(plot, { bounds, outlines }, area, kind) {
  const clipped = add(plot.svg, "svg", { ...area, viewBox: `${area.x} ${area.y} ${area.width} ${area.height}` });
  const [x, y] = [plot.x(bounds[0]), plot.y(bounds[2])];
  const transform = `matrix(${plot.x(bounds[0] + outlines.unit) - x} 0 0 ${plot.y(bounds[2] + outlines.unit) - y} ${x} ${y})`;
  add(clipped, "path", { class: `outline ${kind}`, transform, d: outlines.shores });
  add(clipped, "path", { class: "outline border", transform, d: outlines.borders });
}

function drawStations(box, chosen, model, choose) {
  const plot = mapFrame(box, data.stations.bounds, clamp(0.78 * box.clientWidth, 240, 340));
  const area = { x: plot.left, y: plot.top, width: plot.right - plot.left, height: plot.bottom - plot.top };
  add(plot.svg, "rect", { class: "sea", ...area });
  drawOutlines(plot, data.stations, area, "land");
  const { ends, unit } = data.fans.map;
  const values = data.fans.models[model].average;
  const places = values.map((_, station) => placeOf(plot, station));
  const radius = +clamp(box.clientWidth / 6 / Math.sqrt(places.length), 1.4, 6).toFixed(1);

  // A path for each shade, not an element for each station, keeps 10,000 of them quick.
  const paths = range(SHADES + 1).map(() => []);
  values.forEach((value, station) =>
    paths[known(value) ? shadeOf(value, ends) : SHADES].push(dot(...places[station], radius)),
  );
  shadesOf("value").forEach((colour, shade) =>
    add(plot.svg, "path", { class: radius > 2 ? "station" : "", fill: `rgb(${colour})`, d: paths[shade].join("") }),
  );
  add(plot.svg, "path", { class: "silent", d: paths[SHADES].join("") });
  add(plot.svg, "path", { class: "chosen", d: dot(...places[chosen], radius + 4) });
  colourBar(box, plot, "value", ends, unit);

  const nearest = (x, y) => {
    const distances = places.map(([east, south]) => Math.hypot(east - x, south - y));
    return distances.indexOf(smallest(distances));
  };
  plot.svg.onclick = (event) => choose(nearest(...pointerAt(plot.svg, event)));
  tooltip(plot.svg, (x, y) => [stationText(nearest(x, y)), valueText(values[nearest(x, y)], 1, unit)]);
}

function fieldPicture(number, step) {
  const [height, width] = data.field.shape;
  const { ramp, ends } = data.field.maps[number];
  const [shades, pixels] = [shadesOf(ramp), new ImageData(width, height)];
  for (let pixel = 0; pixel < width * height; pixel++) {
    const value = fieldValues[number](step * width * height + pixel);
    if (known(value)) pixels.data.set([...shades[shadeOf(value, ends)], 255], 4 * pixel);
  }
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  return canvas.toDataURL();
}

function drawField(box, number, step, chosen) {
  const { bounds, shape, maps } = data.field;
  const [west, east, south, north] = bounds;
  const plot = mapFrame(box, bounds);
  const area = { x: plot.x(west), y: plot.y(north), width: plot.x(east) - plot.x(west), height: plot.y(south) - plot.y(north) };
  add(plot.svg, "rect", { class: "void", ...area });
  add(plot.svg, "image", { ...area, preserveAspectRatio: "none", href: fieldPicture(number, step) });
  drawOutlines(plot, data.field, area, "shore");

  const inside = ([x, y]) => x >= area.x && x < area.x + area.width && y >= area.y && y < area.y + area.height;
  const dots = (stations, radius) =>
    stations.map((station) => placeOf(plot, station)).filter(inside).map((place) => dot(...place, radius)).join("");
  const count = data.stations.ids.length;
  add(plot.svg, "path", { class: "site", d: dots(count > CROWDED ? [] : range(count), 1.6) });
  add(plot.svg, "path", { class: "chosen", d: dots([chosen], 6) });
  colourBar(box, plot, maps[number].ramp, maps[number].ends, data.variable.unit);

  tooltip(plot.svg, (x, y) => {
    if (!inside([x, y])) return [];
    const row = Math.floor(((y - area.y) / area.height) * shape[0]);
    const column = Math.floor(((x - area.x) / area.width) * shape[1]);
    const value = fieldValues[number]((step * shape[0] + row) * shape[1] + column);
    return [valueText(value), `${degreeText(plot.y.invert(y), "NS", 2)} ${degreeText(plot.x.invert(x), "EW", 2)}`];
  });
}
