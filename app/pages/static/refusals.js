// Puts each of the service's faults beside the field that its pointer names.

import { byId, element, refill } from "./dom.js";
import { draft, reshaped } from "./draft.js";
import { clearRefusal, showRefusal } from "./program.js";

const CONTROLS = "input, select, textarea";

function clearBeside(place) {
  for (const each of place.querySelectorAll(".errors.beside")) each.remove();
  for (const each of place.querySelectorAll("[data-pointer] [aria-invalid]"))
    each.removeAttribute("aria-invalid");
}

export function clearRefusals() {
  clearBeside(byId("new-job"));
  clearRefusal();
  refill(byId("run-errors"));
}

/** The field at the pointer, or the nearest above it; or else the first below, as when a group is missing. */
function fieldAt(pointer) {
  const all = [...document.querySelectorAll("[data-pointer]")];
  const above = all.filter((each) => `${pointer}/`.startsWith(`${each.dataset.pointer}/`)).at(-1);
  return above ?? (pointer ? all.find((each) => each.dataset.pointer.startsWith(`${pointer}/`)) : undefined);
}

function showBeside({ pointer, detail }) {
  const place = fieldAt(pointer);
  if (!place?.querySelector(CONTROLS)) return undefined;
  const control = place.querySelector(":scope.variable textarea") ?? place.querySelector(CONTROLS);
  place.append(element("p", { class: "errors beside whole" }, detail));
  control.setAttribute("aria-invalid", "true");
  place.addEventListener("input", () => clearBeside(place), { once: true });
  place.closest("details")?.setAttribute("open", "");
  return control;
}

export function showRefusals(error) {
  const faults = error.faults ?? [{ pointer: "", detail: error.message }];
  const candidate = Number(faults[0].pointer.match(/^\/candidates\/(\d+)/)?.[1] ?? draft.candidate);
  if (candidate !== draft.candidate) {
    draft.candidate = candidate;
    reshaped();
  }
  const isInProgram = ({ pointer }) => pointer.endsWith("/model/code") && !byId("program-field").hidden;
  const controls = faults.filter((fault) => !isInProgram(fault)).map(showBeside);
  const items = faults.map(({ pointer, detail }) =>
    element("li", {}, pointer && [element("code", {}, pointer.slice(1)), ": "], detail),
  );
  refill(byId("run-errors"), items);
  if (faults.some(isInProgram)) showRefusal(faults.find(isInProgram).detail);
  else if (controls.some(Boolean)) controls.find(Boolean).focus();
  else if (faults[0].pointer) byId("json").open = true; // a field that only the JSON has
}
