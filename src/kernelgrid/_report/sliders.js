// The model is a sum of terms. Each is a coefficient times one function of each direction, and those
// functions are tabulated at the stops of that direction's slider.
"use strict";
const model = JSON.parse(document.getElementById("model").textContent);
const decode = (text, Kind) => new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const sliders = all("input[type=range]");
const counts = model.texts.map((texts) => texts.length);

// For a sum whose directions have so many stops: given the stops that are held, a function that
// gives all its columns with direction j at another stop.
function sumOf(tables, counts) {
  const factors = tables.factors.map((text) => decode(text, Float64Array));
  const choices = decode(tables.choices, Uint32Array);
  const coefficients = decode(tables.coefficients, Float64Array);
  const dim = counts.length, terms = choices.length / dim, columns = coefficients.length / terms;
  const widths = factors.map((table, j) => table.length / counts[j]);
  return (stops) => {
    // For each direction, the weights of its functions in each column, with the others held.
    const weights = widths.map((width) => new Float64Array(width * columns));
    const rows = factors.map((table, j) => table.subarray(stops[j] * widths[j]));
    const after = new Float64Array(dim + 1).fill(1);
    for (let term = 0; term < terms; term++) {
      for (let j = dim - 1; j >= 0; j--) after[j] = after[j + 1] * rows[j][choices[term * dim + j]];
      for (let j = 0, before = 1; j < dim; j++) {
        const choice = choices[term * dim + j];
        for (let c = 0; c < columns; c++)
          weights[j][choice * columns + c] += before * after[j + 1] * coefficients[term * columns + c];
        before *= rows[j][choice];
      }
    }
    return (j, stop) => {
      const values = new Float64Array(columns);
      for (let i = 0; i < widths[j]; i++)
        for (let c = 0; c < columns; c++)
          values[c] += factors[j][stop * widths[j] + i] * weights[j][i * columns + c];
      return values;
    };
  };
}

// The same for one output of a field: columns over the other directions, times modes along its own.
// Aligned curves have their modes on a grid of u = (place - centre) / width.
function fieldOf(field) {
  const others = (list) => list.filter((_, j) => j !== model.axis);
  const sums = [field.columns, field.motion].map((tables) => tables && sumOf(tables, others(counts)));
  const [modes, grid, places] = [field.modes, field.grid, field.places].map((text) => text && decode(text, Float64Array));
  return (stops) => {
    const held = sums.map((sum) => sum && sum(others(stops)));
    const here = held.map((sum) => sum && sum(0, others(stops)[0]));
    return (j, stop) => {
      const [columns, motion] = j === model.axis ? here : held.map((sum) => sum && sum(j - (j > model.axis), stop));
      let row = j === model.axis ? stop : stops[model.axis], share = 0;
      if (motion) {
        const u = (places[row] - motion[0]) / Math.exp(motion[1]);
        for (row = 0; row < grid.length - 2 && grid[row + 1] < u; ) row++;
        share = Math.min(Math.max((u - grid[row]) / (grid[row + 1] - grid[row]), 0), 1);
      }
      const modeAt = (i, r, p) => modes[(i * columns.length + r) * model.parts + p];
      return Array.from({ length: model.parts }, (_, p) =>
        columns.reduce((sum, c, r) => sum + c * ((1 - share) * modeAt(row, r, p) + share * modeAt(row + (share > 0), r, p)), 0));
    };
  };
}
const sources = model.fields ? model.fields.map(fieldOf) : [sumOf(model, counts)];

// The value that the model's number g stands for.
function unwarp({ kind, scale = 1, low = -Infinity, high = Infinity }, g) {
  const values = { none: g, log: Math.exp(g), "negative log": -Math.exp(-g), asinh: scale * Math.sinh(g) };
  return Math.min(Math.max(values[kind], low), high);
}

// Output k at one stop of direction j. A complex one gives its modulus.
function valueAt(held, j, stop, k) {
  const parts = model.fields ? held[k](j, stop) : held[0](j, stop).subarray(k * model.parts, (k + 1) * model.parts);
  return model.parts > 1 ? Math.hypot(...parts) : unwarp(model.warps[k], parts[0]);
}

const height = (share) => model.up[0] + (model.up[1] - model.up[0]) * share;

function redraw(figure, shares, stop) {
  const line = figure.querySelector(".line"), dots = all("circle:not(.held)", figure);
  shares.forEach((share, s) => {
    const t = Math.min(Math.max(share, 0), 1);
    if (line) line.points[s].y = height(share);
    else if (dots[s].hasAttribute("fill")) dots[s].style.fill = `hsl(${250 - 195 * t} 75% ${28 + 32 * t}%)`;
    else dots[s].setAttribute("cy", height(share));
  });
  for (const axis of ["x", "y"]) {
    const place = line ? line.points[stop][axis] : dots[stop].getAttribute("c" + axis);
    figure.querySelector(".held").setAttribute("c" + axis, place);
  }
}

// A value down to the leading digit of its error. On a logarithmic scale a small value is known
// far better than the RMS error says, and keeps two digits.
function rounded(value, { place, isLog }) {
  if (place === null || !value) return +value.toPrecision(6);
  const digits = Math.floor(Math.log10(Math.abs(value))) - place + 1;
  if (digits < 1 && !isLog) return +(Math.round(value / 10 ** place) * 10 ** place).toPrecision(1);
  return +value.toPrecision(Math.min(Math.max(digits, isLog ? 2 : 1), 15));
}

// Put a figure on another of its output's scales. `share` gives the place of a value on that.
function rescale(figure, scale, first, share) {
  const ends = all(".end", figure);
  if (ends.length) return ends.forEach((end, e) => (end.textContent = scale.ends[e]));
  figure.querySelector(".y-title").textContent = scale.title;
  const ticks = figure.querySelector(".y-ticks"), pattern = ticks.firstElementChild;
  ticks.replaceChildren(...scale.ticks.map(([y, text]) => {
    const tick = pattern.cloneNode(true);
    tick.setAttribute("transform", `translate(0 ${y})`);
    tick.querySelector("text").textContent = text;
    return tick;
  }));
  // Bands and runs stay as they were drawn on the first scale, and are squeezed.
  const squeeze = share(first.high) - share(first.low), shift = height(share(first.low)) - squeeze * height(0);
  for (const mark of all(".area, .run", figure)) mark.setAttribute("transform", `matrix(1 0 0 ${squeeze} 0 ${shift})`);
}

function showOutputs(held, stops) {
  all("[data-output]").forEach((field, k) => {
    const readout = model.readouts[k];
    field.dataset.value = valueAt(held, 0, stops[0], k);
    field.textContent = `${rounded(+field.dataset.value, readout)} ${readout.error}`.trim();
  });
}

function showSections(held, stops) {
  const moved = sliders.flatMap((slider, j) => (slider.value === slider.defaultValue ? [] : [j]));
  all("section").forEach((section, k) => {
    const { scales, isLog } = model.readouts[k], figures = all("[data-direction]", section);
    const curves = figures.map(({ dataset }) => model.texts[dataset.direction].map((_, s) => valueAt(held, +dataset.direction, s, k)));
    const least = Math.min(...curves.flat()), most = Math.max(...curves.flat());
    const scale = scales.find(({ low, high }) => low <= least && most <= high) ?? scales.at(-1);
    const map = isLog ? Math.log : Number;
    const share = (value) => (map(value) - map(scale.low)) / (map(scale.high) - map(scale.low));
    figures.forEach((figure, f) => {
      const j = +figure.dataset.direction;
      rescale(figure, scale, scales[0], share);
      redraw(figure, curves[f].map(share), stops[j]);
      // A band is no sum of products, and is known only where the others were held at first.
      for (const band of all(".area", figure))
        band.style.display = moved.some((other) => other !== j) ? "none" : "";
    });
  });
}

function update(...parts) {
  const stops = sliders.map((slider) => slider.valueAsNumber), held = sources.map((source) => source(stops));
  for (const field of all("[data-input]"))
    field.textContent = model.texts[field.dataset.input][stops[field.dataset.input]];
  for (const show of parts) show(held, stops);
}

const form = document.querySelector("form");
form.addEventListener("input", () => update(showOutputs, showSections));
form.querySelector("button").addEventListener("click", () => (form.reset(), update(showOutputs, showSections)));
update(showOutputs); // The sections start as those of the model itself, even if the sliders use a reduced one.
document.querySelector("aside").hidden = false;
