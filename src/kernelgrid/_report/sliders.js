// The model is a sum of terms. Each is a coefficient times one function of each direction, and those
// functions are tabulated at the stops of that direction's slider.
"use strict";
const model = JSON.parse(document.getElementById("model").textContent);
const decode = (text, Kind) => new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
const factors = model.factors.map((text) => decode(text, Float64Array));
const choices = decode(model.choices, Uint32Array);
const coefficients = decode(model.coefficients, Float64Array);
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const sliders = all("input[type=range]");
const dim = sliders.length, columns = model.outputs * model.parts;
const widths = factors.map((table, j) => table.length / model.texts[j].length);

// For each direction, the weights of its functions in each column, with the others at their stops.
function weightsAt(stops) {
  const weights = widths.map((width) => new Float64Array(width * columns));
  const rows = factors.map((table, j) => table.subarray(stops[j] * widths[j]));
  const after = new Float64Array(dim + 1).fill(1);
  for (let term = 0; term < choices.length / dim; term++) {
    for (let j = dim - 1; j >= 0; j--) after[j] = after[j + 1] * rows[j][choices[term * dim + j]];
    for (let j = 0, before = 1; j < dim; j++) {
      const choice = choices[term * dim + j];
      for (let c = 0; c < columns; c++)
        weights[j][choice * columns + c] += before * after[j + 1] * coefficients[term * columns + c];
      before *= rows[j][choice];
    }
  }
  return weights;
}

// The value that the model's number g stands for.
function unwarp({ kind, scale = 1, low = -Infinity, high = Infinity }, g) {
  const values = { none: g, log: Math.exp(g), "negative log": -Math.exp(-g), asinh: scale * Math.sinh(g) };
  return Math.min(Math.max(values[kind], low), high);
}

// Output k at one stop of direction j. A complex one gives its modulus.
function valueAt(weights, j, stop, k) {
  const parts = new Float64Array(model.parts);
  for (let i = 0; i < widths[j]; i++)
    for (let p = 0; p < model.parts; p++)
      parts[p] += factors[j][stop * widths[j] + i] * weights[j][i * columns + k * model.parts + p];
  return model.parts > 1 ? Math.hypot(...parts) : unwarp(model.warps[k], parts[0]);
}

function redraw(figure, shares, stop) {
  const line = figure.querySelector(".line"), dots = all("circle:not(.held)", figure);
  const height = (share) => model.up[0] + (model.up[1] - model.up[0]) * share;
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

function update() {
  const stops = sliders.map((slider) => slider.valueAsNumber), weights = weightsAt(stops);
  const moved = sliders.flatMap((slider, j) => (slider.value === slider.defaultValue ? [] : [j]));
  for (const field of all("[data-input]"))
    field.textContent = model.texts[field.dataset.input][stops[field.dataset.input]];
  all("section").forEach((section, k) => {
    all("[data-output]")[k].textContent = +valueAt(weights, 0, stops[0], k).toPrecision(6);
    const map = +section.dataset.log ? Math.log : Number;
    const low = map(section.dataset.low), high = map(section.dataset.high);
    for (const figure of all("[data-direction]", section)) {
      const j = +figure.dataset.direction;
      const shares = model.texts[j].map((_, s) => (map(valueAt(weights, j, s, k)) - low) / (high - low));
      redraw(figure, shares, stops[j]);
      // A band is no sum of products, and is known only where the others were held at first.
      for (const band of all(".area", figure))
        band.style.display = moved.some((other) => other !== j) ? "none" : "";
    }
  });
}

const form = document.querySelector("form");
form.addEventListener("input", update);
form.querySelector("button").addEventListener("click", () => (form.reset(), update()));
document.querySelector("aside").hidden = false;
