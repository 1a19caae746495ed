// The chains of a running job. They are drawn here, so that watching costs the sampler no painting.

import { byId, element, refill } from "./dom.js";

// Okabe and Ito's palette, as in the finished figures, with greys that show in dark mode too.
const COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#888888", "#BBAA44"];
const [LEFT, TOP, BOTTOM] = [58, 6, 130];

/** The range after the first tenth, so that a distant start does not flatten the rest. */
function limits(chains) {
  const values = chains.flatMap((chain) => chain.slice(chain.length / 10)).filter((each) => each !== null);
  const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 0];
  const margin = (high - low) / 20 || Math.abs(low) / 100 || 1;
  return [low - margin, high + margin];
}

function chart(name, chains, { iterations, burn_in: burnIn }, width) {
  const [low, high] = limits(chains);
  const last = iterations.at(-1) ?? 1;
  const x = (iteration) => LEFT + ((width - LEFT - 1) * Math.min(iteration, last)) / last;
  const y = (value) => BOTTOM - (BOTTOM - TOP) * Math.min(1, Math.max(0, (value - low) / (high - low)));
  const digits = Math.min(8, 2 + Math.max(0, Math.ceil(Math.log10(Math.max(-low, high) / (high - low)))));
  const tick = (value) =>
    String(Number(value.toPrecision(digits))).replace(/^.{9,}$/, value.toExponential(2));
  const text = (content, across, down, anchor) =>
    element("svg:text", { x: across, y: down, "text-anchor": anchor }, content);
  const box = (to, kind) =>
    element("svg:rect", { x: LEFT, y: TOP, width: x(to) - LEFT, height: BOTTOM - TOP, class: kind });
  const lines = chains.map((chain, number) => {
    const steps = chain.map((value, place) =>
      value === null
        ? ""
        : `${chain[place - 1] == null ? "M" : "L"}${x(iterations[place]).toFixed(1)} ${y(value).toFixed(1)}`,
    );
    return element("svg:path", { d: steps.join(""), stroke: COLOURS[number] });
  });
  return element(
    "svg:svg",
    { role: "img", "aria-label": `Trace of ${name} so far` },
    box(last),
    box(burnIn, "burn-in"),
    lines,
    text(tick(high), LEFT - 5, TOP + 9, "end"),
    text(tick(low), LEFT - 5, BOTTOM, "end"),
    text("0", LEFT, BOTTOM + 14, "start"),
    text(`${last.toLocaleString("en")} iterations`, width, BOTTOM + 14, "end"),
  );
}

export function showTraces(traces) {
  const figures = traces.names.map((name) => element("figure", {}, element("figcaption", {}, name)));
  refill(byId("traces"), figures);
  for (const [place, figure] of figures.entries()) {
    figure.append(chart(traces.names[place], traces.values[place], traces, figure.clientWidth));
  }
  byId("traces-note").textContent =
    `${traces.run} Each colour is a chain, and burn-in is shaded. Chains that mix well overlap in one level band.`;
}
