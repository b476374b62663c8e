"use strict";
// The What if panel. It only looks up and draws answers that the library worked out: see reporting/what_if_panel.py.

function startPanel(panel) {
  const { designs, settings } = JSON.parse(panel.dataset.answers);
  const sliders = [...panel.querySelectorAll("input")];
  const all = (selector) => panel.querySelectorAll(selector);
  const count = (number) => number?.toLocaleString("en-US");

  // The last two sliders are the target power and the dropout. The others choose a design.
  function lookUp(positions) {
    const [target, dropout] = positions.slice(-2);
    const at = positions.slice(0, -2).reduce((sum, position, k) => sum * (Number(sliders[k].max) + 1) + position, 0);
    const [ownSettings, scenarios] = designs[at];
    const [sizes, enrolled, curve, problem] = scenarios[dropout];
    const line = [ownSettings, settings[0][target], settings[1][dropout]].filter(Boolean).join(" ");
    return { size: sizes[target], enrolled, curve, problem, line };
  }

  function draw(found, plan) {
    const wanted = Math.max(found.size?.[0] ?? 0, plan.size[0]) * 1.35 / 4;
    const unit = 10 ** Math.floor(Math.log10(wanted));
    const step = Math.ceil(unit * [1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10].find((multiple) => multiple * unit >= wanted));
    const short = new Intl.NumberFormat("en-US", { notation: step > 2000 ? "compact" : "standard" });
    const place = (n, power) => [340 * n / (4 * step), 170 - 160 * power];
    all(".ticks text").forEach((tick, at) => { tick.textContent = short.format(at * step); });
    for (const [name, { size, curve }] of [["plan", plan], ["scenario", found]]) {
      const group = panel.querySelector(`svg svg .${name}`);
      const [line, dot] = group.children;
      line.setAttribute("points", curve.map((point) => place(...point)).join(" "));
      const [x, y] = size ? place(size[0], size[2]) : [-99, -99];
      dot.setAttribute("cx", x);
      dot.setAttribute("cy", y);
    }
  }

  const plan = lookUp(sliders.map((slider) => Number(slider.defaultValue)));

  function show() {
    for (const slider of sliders) {
      const label = JSON.parse(slider.dataset.labels)[slider.value];
      const text = [label, slider.value === slider.defaultValue && slider.dataset.planned].filter(Boolean).join(" ");
      slider.previousElementSibling.textContent = text;
      slider.setAttribute("aria-valuetext", text);
    }
    const found = lookUp(sliders.map((slider) => Number(slider.value)));
    const [enrol, analyse, , roughSize] = found.size ?? [];
    const [power, analysed, , roughPower] = found.enrolled ?? [];
    const values = {
      size: found.size, enrol: count(enrol), analyse: count(analyse), power, analysed: count(analysed),
      target: JSON.parse(sliders.at(-2).dataset.labels)[sliders.at(-2).value],
      roughSize, roughPower, rough: roughSize || roughPower, problem: !found.size && found.problem,
      settings: found.size && found.line, planned: !found.line,
    };
    all("[data-show]").forEach((element) => { element.textContent = values[element.dataset.show] || ""; });
    all("[data-when]").forEach((element) => { element.hidden = !values[element.dataset.when]; });
    draw(found, plan);
  }

  panel.addEventListener("input", show);
  panel.querySelector("button").addEventListener("click", () => {
    sliders.forEach((slider) => { slider.value = slider.defaultValue; });
    show();
  });
  show();
  panel.hidden = false;
}

addEventListener("DOMContentLoaded", () => document.querySelectorAll("section.what-if").forEach(startPanel));
