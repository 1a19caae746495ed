// The model's section: a built-in with its options, a program, or the finished jobs that this one rests on.

import { get } from "./api.js";
import { button, byId, element, options, refill } from "./dom.js";
import {
  catalogue,
  draft,
  isProgram,
  kind,
  leaveExample,
  modelName,
  part,
  read,
  reshaped,
  specFields,
  write,
} from "./draft.js";
import { field, fieldsOf, grid, labelled, member } from "./fields.js";
import { renderProgram } from "./program.js";

const SCALED_PRIORS =
  "A finished job has its default priors written out, scaled to its own data. For other data, use the defaults again.";

/** What was typed for each model, in case the user comes back to it. */
const setAside = new Map();
let fits;

export const forgetModels = () => setAside.clear();

function chooseModel(name) {
  const [path, from] = [part(), modelName()];
  const { model, data } = read(path);
  setAside.set(`${path}:${from}`, { model, data });
  const earlier = setAside.get(`${path}:${name}`);
  const isShared = ([key]) =>
    isProgram(name) ? isProgram(from) || !draft.example : key in catalogue.models[name].data;
  const shared = Object.fromEntries(Object.entries(data ?? {}).filter(isShared));
  write([...path, "model"], earlier?.model ?? { name, ...(isProgram(name) && { code: "" }) });
  write([...path, "data"], earlier?.data ?? shared);
  // These name the other model's parameters and samplers.
  for (const setting of ["init", "inits", "monitor", "parameters"]) write([setting], undefined);
  if (!catalogue.models[name].proposals.includes(draft.spec.proposal?.type)) write(["proposal"], undefined);
  leaveExample();
  reshaped();
}

const notes = (entries) =>
  element(
    "ul",
    { class: "about faint" },
    entries.map(([name, text]) => element("li", {}, element("code", {}, name), `: ${text}`)),
  );

function modelFields() {
  const [path, name] = [[...part(), "model"], modelName()];
  const about = catalogue.models[name];
  const choices = Object.entries(catalogue.models).map(([key, { title }]) => [key, title]);
  const select = element(
    "select",
    { value: name, onchange: () => chooseModel(select.value) },
    options(choices),
  );
  const chooser = labelled([...path, "name"], "Which model", select, about?.description, { width: "double" });
  const candidate = kind() === "evidence" && field([...part(), "label"], { type: "string" });
  if (!about || isProgram()) return grid(chooser, candidate);
  const { properties } = member(specFields("sample").model, name);
  const reset = () => {
    write([...path, "priors"], undefined);
    reshaped();
    byId("priors").querySelector("summary").focus();
  };
  const priors = element(
    "details",
    { id: "priors", open: Boolean(read([...path, "priors"])) },
    element("summary", {}, "Priors"),
    notes(Object.entries(about.priors)),
    properties.priors && field([...path, "priors"], properties.priors).querySelector(".fields"),
    read([...path, "priors"]) &&
      element(
        "div",
        { class: "row" },
        button("Use the default priors", reset, { class: "small" }),
        name === "linear_regression" && element("small", {}, SCALED_PRIORS),
      ),
  );
  const parameters = element("div", { class: "whole" }, notes(Object.entries(about.parameters)));
  return grid(chooser, candidate, parameters, fieldsOf(path, properties, ["name", "priors"]), priors);
}

function candidateButtons() {
  const { candidates } = draft.spec;
  const show = (place) => {
    draft.candidate = place;
    reshaped();
    byId(`candidate-${place}`).focus();
  };
  const add = () =>
    show(
      candidates.push({ ...structuredClone(read(part())), label: `Candidate ${candidates.length + 1}` }) - 1,
    );
  const remove = () => {
    candidates.splice(draft.candidate, 1);
    forgetModels();
    show(0);
  };
  const tabs = candidates.map((each, place) =>
    button(each.label || `Candidate ${place + 1}`, () => show(place), {
      id: `candidate-${place}`,
      "aria-pressed": String(place === draft.candidate),
    }),
  );
  return element(
    "div",
    { class: "row", role: "group", "aria-label": "Candidates" },
    element("span", { class: "name" }, "Candidates"),
    tabs,
    button("Add a copy", add, { class: "small" }),
    candidates.length > 1 && button("Remove this one", remove, { class: "small" }),
  );
}

/** Pairs of an id and a name: the finished sampling jobs, and any others that the spec names. */
function fitChoices(chosen) {
  if (!fits) {
    fits = [];
    get("v1/jobs?status=succeeded&limit=200").then(
      ({ jobs }) => {
        fits = jobs.filter((job) => job.kind === "sample");
        renderModel();
      },
      () => {
        fits = undefined;
      },
    );
  }
  const name = (job) => `${job.label || catalogue.models[job.model].title} (${job.id.slice(0, 8)})`;
  return [...new Map([...chosen.map((id) => [id, id]), ...fits.map((job) => [job.id, name(job)])])];
}

function fitFields() {
  if (draft.first.length) {
    const names = draft.first.map(({ label }) => `“${label}”`).join(" and ");
    return element("p", { class: "notice" }, `Run first fits the dose and response model, as ${names}.`);
  }
  if (kind() === "predict") {
    const { job = "" } = draft.spec;
    const onchange = ({ target }) => {
      write(["job"], target.value || undefined);
      reshaped();
    };
    const choices = options([["", "Choose one"], ...fitChoices(job ? [job] : [])]);
    const select = element("select", { value: job, onchange }, choices);
    return grid(
      labelled(["job"], "Fitted job", select, "Its posterior is used as it is.", { width: "double" }),
    );
  }
  const chosen = draft.spec.jobs ?? [];
  const onchange = () =>
    write(
      ["jobs"],
      [...list.querySelectorAll(":checked")].map(({ value }) => value),
    );
  const ticks = fitChoices(chosen).map(([id, name]) =>
    element(
      "label",
      {},
      element("input", { type: "checkbox", value: id, checked: chosen.includes(id), onchange }),
      " ",
      name,
    ),
  );
  const list = element("div", { class: "ticks stacked" }, ticks);
  const hint = ticks.length
    ? "Each must have been run with “Compute LOO”."
    : "There are no finished sampling jobs yet.";
  return element(
    "fieldset",
    { "data-pointer": "/jobs" },
    element("legend", {}, "Fitted jobs"),
    element("small", {}, hint),
    list,
  );
}

export function renderModel() {
  const fields = specFields();
  const [hasModel, hasFits] = [fields.model ?? fields.candidates, fields.job ?? fields.jobs];
  const operation =
    fields.operation && element("div", { class: "fields start" }, field(["operation"], fields.operation));
  byId("model-section").hidden = !hasModel && !hasFits && !operation;
  byId("model-title").textContent = operation ? "Problem" : "Model";
  refill(byId("candidates"), fields.candidates && candidateButtons());
  refill(byId("model"), hasModel ? modelFields() : hasFits ? fitFields() : operation);
  renderProgram();
}
