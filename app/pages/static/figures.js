// A finished job's figures, one at a time, with links that save the one shown.

import { address, get, jobPath, request } from "./api.js";
import { byId, debounced, options } from "./dom.js";
import { parseNames } from "./notation.js";

const PIXELS_PER_INCH = 96;
const [NARROWEST_INCHES, WIDEST_OWN_INCHES] = [3, 7.5];
const WITHOUT_PARAMETERS = ["data", "predictive"];

export function showFigures({ id, kind }) {
  const [section, paper, image] = ["figures", "paper", "figure"].map(byId);
  const chosen = () => section.querySelector("[name=plot]:checked");
  let shown;
  let wantsCovariates = kind !== "simulate";

  function path(format, extras) {
    const query = new URLSearchParams(Object.entries(extras).filter(([, value]) => value));
    const choice = (name) => (byId(`${name}-choice`)?.hidden === false ? byId(name).value : "");
    for (const name of parseNames(choice("parameters"))) query.append("parameters", name);
    for (const name of ["covariate", "run"]) if (choice(name)) query.set(name, choice(name));
    return `${jobPath(id)}/plots/${chosen().value}.${format}?${query}`;
  }

  function showChoices(plot) {
    const applies = {
      parameters: !WITHOUT_PARAMETERS.includes(plot),
      covariate: plot === "data" && byId("covariate")?.length > 2,
      run: plot !== "comparison",
    };
    for (const [name, isShown] of Object.entries(applies))
      byId(`${name}-choice`)?.toggleAttribute("hidden", !isShown);
    for (const link of section.querySelectorAll("[data-format]")) {
      link.href = address(path(link.dataset.format, { width: byId("width").value, dpi: byId("dpi").value }));
      link.download = `chainyard-${id.slice(0, 8)}-${plot}.${link.dataset.format}`;
    }
  }

  async function offerCovariates() {
    wantsCovariates = false;
    // Without the list the figure is still there, against its default.
    const names = await get(`home/jobs/${id}/covariates`).catch(() => []);
    byId("covariate").append(
      ...options(names.map((name) => [name, name === "row" ? "the row number" : name])),
    );
    showChoices(chosen().value);
  }

  async function draw() {
    const plot = chosen();
    showChoices(plot.value);
    byId("caption").textContent = plot.dataset.caption;
    // On a small screen the figure is laid out for it, since one that was shrunk could not be read.
    const room = Math.max(NARROWEST_INCHES, Math.floor((4 * paper.clientWidth) / PIXELS_PER_INCH) / 4);
    const wanted = path("svg", { width: byId("width").value || (room < WIDEST_OWN_INCHES && room) });
    if (wanted === shown) return;
    shown = wanted;
    paper.ariaBusy = "true";
    const drawn = await request(wanted)
      .then((response) => response.blob())
      .catch((refusal) => refusal);
    if (wanted !== shown) return;
    const isRefused = drawn instanceof Error;
    byId("figure-errors").textContent = isRefused ? (drawn.faults?.[0].detail ?? drawn.message) : "";
    URL.revokeObjectURL(image.src);
    if (isRefused) shown = undefined;
    else
      Object.assign(image, {
        src: URL.createObjectURL(drawn),
        alt: `${plot.parentElement.textContent}. ${plot.dataset.caption}`,
      });
    image.hidden = isRefused;
    paper.ariaBusy = "false";
    if (plot.value === "data" && wantsCovariates) offerCovariates();
  }

  section.addEventListener("change", draw);
  addEventListener("resize", debounced(draw, 400));
  byId("run")?.addEventListener("change", ({ target }) => {
    byId("drawn-run").textContent = target.value;
    for (const link of document.querySelectorAll("[data-draws]")) {
      const url = new URL(link.href);
      url.searchParams.set("run", target.value);
      link.href = url;
    }
  });
  draw();
}
