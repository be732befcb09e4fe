// Gives BokehJS the layers of `SiteMap.as_json`, and writes what lies under the pointer.
// Users' text reaches the page through textContent and the canvas alone.
"use strict";

(async () => {
  const MISSING = -(2 ** 31), NOTHING = MISSING + 1;
  const REACH = 12; // screen pixels, within which the pointer is on a dot or a mast
  const element = (id) => document.getElementById(id);
  const data = JSON.parse(element("map-data").textContent);
  const [[west, south], [east, north]] = data.box;

  async function unpacked(text, digits = 0) {
    const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    const planes = new Uint8Array(await new Response(stream).arrayBuffer());
    const n = planes.length / 4;
    return new Float64Array(n).map((_, k) => {
      const code = planes[k] | (planes[n + k] << 8) | (planes[2 * n + k] << 16) | (planes[3 * n + k] << 24);
      return code === MISSING ? NaN : code === NOTHING ? -Infinity : code / 10 ** digits;
    });
  }

  for (const dots of [...data.places, data.measured].filter((each) => each?.origin)) {
    dots.x = (await unpacked(dots.x, 2)).map((x) => x + dots.origin[0]);
    dots.y = (await unpacked(dots.y, 2)).map((y) => y + dots.origin[1]);
  }
  for (const each of [...data.layers, data.buildings].filter(Boolean)) {
    each.values = await unpacked(each.values, each.digits);
    each.numbers = each.numbers ? await unpacked(each.numbers) : each.values;
  }

  // Drawing

  const wheel = new Bokeh.WheelZoomTool({ zoom_on_axis: false, maintain_focus: false });
  const plot = Bokeh.Plotting.figure({
    tools: ["pan", wheel, "zoom_in", "zoom_out", "reset"],
    sizing_mode: "stretch_both",
    match_aspect: true,
    x_axis_label: "x (m)",
    y_axis_label: "y (m)",
  });
  plot.toolbar.setv({ active_scroll: wheel, logo: null });
  plot.grid.visible = false;
  plot.axis.axis_label_text_font_style = "normal";
  for (const axis of plot.axes) axis.formatter.use_scientific = false;
  const extent = plot.quad({ left: [west], right: [east], bottom: [south], top: [north], alpha: 0 });
  for (const range of [plot.x_range, plot.y_range]) range.setv({ renderers: [extent], range_padding: 0 });

  const { Float32NDArray } = Bokeh.require("core/util/ndarray"); // an image takes no plain arrays
  function image({ corners: [[x, y], [right, top]], rows, columns }, values, color_mapper) {
    const grid = new Float32NDArray(values, [rows, columns]);
    return plot.image({ image: [grid], x, y, dw: right - x, dh: top - y, color_mapper });
  }

  const mapper = (palette, low, high) => new Bokeh.LinearColorMapper({ palette, low, high, nan_color: [0, 0, 0, 0] });

  function painted(layer) {
    const places = data.places[layer.places], [low, high] = layer.limits, steps = layer.palette.length - 1;
    const shades = layer.values.map((value) =>
      value === -Infinity ? steps : Math.min(Math.max(Math.floor((steps * (value - low)) / (high - low)), 0), steps - 1));
    const colours = mapper(layer.palette, -0.5, steps + 0.5);
    if (places.corners) return [image(places, shades, colours)];
    const known = (array) => array.filter((_, k) => !Number.isNaN(shades[k]));
    const source = new Bokeh.ColumnDataSource({ data: { x: known(places.x), y: known(places.y), shade: known(shades) } });
    return rimmed(source, source.get_length() <= 2000 ? 9 : 5, { field: "shade", transform: colours });
  }

  // All rims lie under all dots, so that a dense track keeps its colours.
  function rimmed(source, size, fill_color) {
    const at = { x: { field: "x" }, y: { field: "y" }, source, line_color: null };
    return [plot.scatter({ ...at, size: size + 1.5, fill_color: "#444444" }), plot.scatter({ ...at, size, fill_color })];
  }

  const overlays = { buildings: [], stations: [], measured: [] };
  if (data.buildings) {
    const { values, palette, limits } = data.buildings;
    overlays.buildings.push(image(data.buildings, values, mapper(palette, ...limits)));
  }
  const onTop = [];
  if (data.measured) {
    const { x, y } = data.measured;
    overlays.measured.push(...rimmed(new Bokeh.ColumnDataSource({ data: { x, y } }), 1.5, "white"));
  }
  for (const loop of data.area) {
    const [x, y] = [0, 1].map((axis) => [...loop, loop[0]].map((point) => point[axis]));
    onTop.push(plot.line({ x, y, line_color: "black", line_dash: [6, 4] }));
  }
  if (data.sectors.length) {
    const each = (sectors, of) => sectors.map(of), all = data.sectors;
    const at = (sectors) => ({ x: each(sectors, (k) => k.x), y: each(sectors, (k) => k.y) });
    const turn = (k, side) => ((90 - k.bearing + (side * Math.min(k.width, 359.9)) / 2) * Math.PI) / 180;
    const aimed = all.filter((k) => k.bearing !== null), named = aimed.filter((k) => k.label);
    overlays.stations.push(
      plot.wedge({
        ...at(aimed), radius: { value: 22, units: "screen" },
        start_angle: each(aimed, (k) => turn(k, -1)), end_angle: each(aimed, (k) => turn(k, 1)),
        fill_color: "white", fill_alpha: 0.6, line_color: "black",
      }),
      plot.scatter({ ...at(all), size: 7, fill_color: "black", line_color: "white" }),
      plot.text({
        ...at(named), text: each(named, (k) => k.label),
        x_offset: each(named, (k) => 27 * Math.cos(turn(k, 0))), y_offset: each(named, (k) => -33 * Math.sin(turn(k, 0))),
        text_align: each(named, (k) => ["right", "center", "left"][Math.round(Math.cos(turn(k, 0))) + 1]),
        text_baseline: "middle", text_font_size: "12px", text_color: "black",
        background_fill_color: "white", background_fill_alpha: 0.8, padding: 1,
      }),
    );
  }
  onTop.push(...overlays.stations);

  // Means over pixels lie under the buildings. Positions of a table lie over their rough outline.
  let shown;
  function show(number) {
    shown = data.layers[number];
    shown.renderers ??= painted(shown);
    const places = data.places[shown.places], both = [shown.renderers, overlays.buildings];
    const marks = places.corners ? overlays.measured : [];
    plot.renderers = [extent, (places.corners && !places.exact ? both : both.reverse()), marks, onTop].flat(2);
    document.querySelectorAll(".map-legend").forEach((legend, k) => (legend.hidden = k !== number));
  }

  // Reading

  const metres = (value) => `${+value.toFixed(2)} m`;

  function pixelAt({ corners: [[x0, y0], [x1, y1]], rows, columns }, x, y) {
    const side = [(x1 - x0) / columns, (y1 - y0) / rows];
    const column = Math.floor((x - x0) / side[0]), row = Math.floor((y - y0) / side[1]);
    if (!(column >= 0 && column < columns && row >= 0 && row < rows)) return null;
    return { k: row * columns + column, x: x0 + (column + 0.5) * side[0], y: y0 + (row + 0.5) * side[1], side: side[0] };
  }

  function dotAt(dots, values, x, y, reach) {
    let found = null;
    dots.x.forEach((_, k) => {
      const distance = Math.hypot(dots.x[k] - x, dots.y[k] - y);
      if (distance <= reach && !Number.isNaN(values[k])) [reach, found] = [distance, { k, x: dots.x[k], y: dots.y[k] }];
    });
    const there = (k) => dots.x[k] === found.x && dots.y[k] === found.y && !Number.isNaN(values[k]);
    return found && { ...found, rows: dots.x.filter((_, k) => there(k)).length };
  }

  function place({ x, y }) {
    const u = (x - west) / (east - west), v = (y - south) / (north - south);
    const words = `x = ${metres(x)}, y = ${metres(y)}`;
    if (!data.degrees || Math.min(u, v) < 0 || Math.max(u, v) > 1) return words;
    const terms = [1, u, v, u * u, u * v, v * v];
    const degrees = data.degrees.map((weights) => weights.reduce((sum, each, k) => sum + each * terms[k], 0));
    return `${words} (${degrees.map((each) => `${each.toFixed(5)}°`).join(", ")})`;
  }

  function value(layer, k) {
    if (layer.values[k] === -Infinity) return `${layer.title}: nothing arrives`;
    const text = layer.texts.length ? layer.texts[layer.numbers[k]] : layer.values[k].toFixed(layer.digits);
    return `${layer.title}: ${text} ${layer.unit}`.trimEnd();
  }

  function reading(x, y) {
    const reach = (REACH * (plot.x_range.end - plot.x_range.start)) / plot.inner_width;
    const places = data.places[shown.places];
    let at = places.corners ? pixelAt(places, x, y) : dotAt(places, shown.values, x, y, reach);
    const told = data.layers.filter((each) => each.places === shown.places && each !== shown && !each.aside);
    const values = at ? [shown, ...told].filter((each) => !Number.isNaN(each.values[at.k])) : [];
    const lines = values.map((layer) => value(layer, at.k));
    if (!lines.length) {
      const height = data.buildings?.values[pixelAt(data.buildings, x, y)?.k];
      lines.push(height >= 0 ? `A building, about ${height} m high` : "No value here");
      at = { x, y };
    }
    const near = data.sectors.filter((each) => Math.hypot(each.x - x, each.y - y) <= reach);
    const square = at.side && !places.exact ? `The square of ${+at.side.toPrecision(2)} m around ` : "";
    const several = at.rows > 1 ? `, one of ${at.rows} rows there` : "";
    return [square + place(at) + several, ...lines, ...near.map((each) => each.about)];
  }

  let pointer = null;
  function tell() {
    if (pointer) element("map-status").textContent = reading(pointer.x, pointer.y).join(" · ");
  }
  for (const event of ["mousemove", "tap"]) {
    plot.on_event(event, (at) => {
      pointer = Number.isFinite(at.x + at.y) ? { x: at.x, y: at.y } : pointer;
      tell();
    });
  }
  const controls = element("map-controls");
  function obey() {
    show(+controls.elements.layer.value);
    for (const [name, renderers] of Object.entries(overlays)) {
      for (const each of renderers) each.visible = controls.elements[name].checked;
    }
    tell();
  }
  controls.addEventListener("change", obey);
  obey();

  element("map-parts").hidden = false;
  await Bokeh.Plotting.show(plot, element("map"));
  element("map-missing").hidden = true;
  element("map").removeAttribute("aria-busy");
})().catch((error) => {
  document.getElementById("map-parts").hidden = true;
  throw error;
});
