// The form for a new job: where its spec comes from, its settings and its JSON, and running it.

import { get, jobPath, openJob, post, runToEnd } from "./api.js";
import { forgetVariables, renderData } from "./data.js";
import { byId, debounced, element, refill } from "./dom.js";
import {
  catalogue,
  changes,
  draft,
  kind,
  leaveExample,
  part,
  read,
  replaceSpec,
  reshaped,
  specFields,
} from "./draft.js";
import { field, grid } from "./fields.js";
import { forgetFiles, matchFiles, settleFiles } from "./files.js";
import { forgetModels, renderModel } from "./model.js";
import { isObject, laidOut } from "./notation.js";
import { clearRefusals, showRefusals } from "./refusals.js";
import { FURTHER, KINDS } from "./wording.js";

const IN_OTHER_SECTIONS = [
  "kind",
  "model",
  "data",
  "dataset",
  "candidates",
  "job",
  "jobs",
  "draws",
  "operation",
  "a",
  "b",
];
const LEADING = ["chains", "iterations", "burn_in", "thin", "seed", "replications", "objective", "size"];
const TRAILING = ["proposal", "proposals", "inits"];
const STARTING_VALUES = {
  model: () => ({ name: "bugs", code: "" }),
  proposals: () => [{ type: "auto" }, { type: "random_walk" }],
  operation: () => "lu",
};

const json = byId("spec");
/** While the JSON does not parse, it is left as typed, and it is what Run sends. */
let isJsonBroken = false;
let isRunning = false;

function renderSettings() {
  const fields = specFields();
  const own = Object.keys(fields).filter((name) => ![...IN_OTHER_SECTIONS, ...TRAILING].includes(name));
  const names = [...new Set([...LEADING, ...own, ...TRAILING])].filter((name) => name in fields);
  const made = (isFurther) =>
    names.filter((name) => FURTHER.includes(name) === isFurther).map((name) => field([name], fields[name]));
  const further = made(true);
  const isUsed = ["init", "until", "keep", "redraw"].some((name) => draft.spec[name] != null);
  const more = element(
    "details",
    { id: "more-settings", open: isUsed },
    element("summary", {}, "More settings"),
    grid(further),
  );
  refill(byId("settings"), grid(made(false)), further.length > 0 && more);
}

function render() {
  byId("new-job").hidden = false; // until now, whatever was chosen in it would have been lost
  byId("example").value = draft.example;
  byId("example-sentence").textContent =
    catalogue.examples[draft.example]?.sentence ?? "Choose one to fill in the form.";
  byId("kind").value = kind();
  byId("kind-sentence").textContent = KINDS[kind()] ?? "";
  let trouble = "";
  try {
    renderModel();
    renderData();
    renderSettings();
  } catch (error) {
    console.warn(error);
    trouble = "The form cannot show this spec. Edit it as JSON; Run will say what is wrong with it.";
    byId("json").open = true;
  }
  byId("form-trouble").textContent = trouble;
  byId("parts").hidden = Boolean(trouble);
}

function showJson() {
  if (byId("json").open && !isJsonBroken && document.activeElement !== json) json.value = laidOut(draft.spec);
}

/** So that Back and Reload bring the form back as it was. */
function remember() {
  try {
    history.replaceState(draft, "");
  } catch (error) {
    console.warn("The spec is too large for the browser's history.", error);
  }
}

function begin(spec, { example = "", first = [], candidate = 0 } = {}) {
  Object.assign(draft, { example, first, candidate });
  for (const forget of [forgetFiles, forgetModels, forgetVariables, clearRefusals]) forget();
  replaceSpec(structuredClone(spec));
  reshaped();
  matchFiles();
}

function beginExample(name) {
  if (!Object.hasOwn(catalogue.examples, name)) return begin({ model: STARTING_VALUES.model() });
  const { spec, title, first } = catalogue.examples[name];
  begin({ label: title, ...spec }, { example: name, first });
}

/** Keeps the model, the data and whichever settings mean the same in the other kind. */
function chooseKind(name) {
  leaveExample();
  const fields = specFields(name);
  const { model, data, dataset } = read(part()) ?? {};
  const kept = { ...draft.spec, model, data, dataset, kind: name };
  if (![kind(), name].every((each) => specFields(each).thin && specFields(each).model)) {
    for (const setting of ["iterations", "burn_in", "chains", "thin", "monitor"]) delete kept[setting];
  }
  kept.candidates = [
    { model: model ?? STARTING_VALUES.model(), data: data ?? {}, ...(dataset && { dataset }) },
  ];
  if (name === "simulate") delete kept.data?.[Object.keys(catalogue.models[model?.name]?.data ?? {})[0]];
  const values = Object.keys(fields).map((key) => [key, kept[key] ?? STARTING_VALUES[key]?.()]);
  Object.assign(draft, { first: [], candidate: 0 });
  replaceSpec(Object.fromEntries(values.filter(([, value]) => value !== undefined)));
  clearRefusals();
  reshaped();
  matchFiles();
}

function readJson() {
  try {
    const spec = JSON.parse(json.value);
    if (!isObject(spec)) throw new Error("a spec is an object, in braces.");
    if (spec.kind !== draft.spec.kind || spec.job || spec.jobs) draft.first = [];
    draft.example = "";
    replaceSpec(spec);
  } catch (error) {
    isJsonBroken = true;
    byId("spec-fault").textContent = `This is not a spec yet: ${error.message}`;
    return;
  }
  reshaped();
}

async function runFirst() {
  const ids = [];
  for (const spec of draft.first) {
    byId("run-status").textContent = `Fitting “${spec.label}”…`;
    ids.push(await runToEnd(spec));
  }
  if (ids.length) Object.assign(draft.spec, kind() === "predict" ? { job: ids[0] } : { jobs: ids });
  draft.first = [];
}

async function run(event) {
  event.preventDefault();
  if (isRunning) return;
  isRunning = true;
  byId("run").setAttribute("aria-disabled", "true");
  clearRefusals();
  try {
    if (!isJsonBroken) await settleFiles().then(runFirst);
    byId("run-status").textContent = "Checking the spec…";
    const job = await post("v1/jobs", isJsonBroken ? json.value : draft.spec);
    remember();
    openJob(job.id);
  } catch (error) {
    showRefusals(error);
  }
  isRunning = false;
  byId("run").removeAttribute("aria-disabled");
  byId("run-status").textContent = "";
}

/** A stored spec has every default written out. The nulls among them only clutter the JSON. */
const withoutNulls = (spec) => Object.fromEntries(Object.entries(spec).filter(([, value]) => value !== null));

async function start() {
  const query = new URLSearchParams(location.search);
  if (history.state?.spec) return begin(history.state.spec, history.state);
  if (query.has("predict")) return begin({ kind: "predict", job: query.get("predict") });
  const source = query.get("from") ?? query.get("fit");
  if (!source) return beginExample(query.get("example") ?? catalogue.first_example);
  const { spec, result } = await get(jobPath(source));
  begin(query.has("fit") ? { model: spec.model, dataset: result.dataset } : withoutNulls(spec));
}

changes.addEventListener("reshape", render);
changes.addEventListener("edit", () => {
  isJsonBroken = false;
  byId("spec-fault").textContent = "";
  showJson();
});
changes.addEventListener("edit", debounced(remember, 300));
byId("json").addEventListener("toggle", showJson);
json.addEventListener("input", readJson);
json.addEventListener("change", () => isJsonBroken || matchFiles());
byId("example").addEventListener("change", ({ target }) => beginExample(target.value));
byId("kind").addEventListener("change", ({ target }) => chooseKind(target.value));
byId("model").addEventListener("change", ({ target }) => {
  if (target.id !== "field/operation") return;
  if (!["solve", "generalized_eigen"].includes(draft.spec.operation)) delete draft.spec.b;
  if (draft.spec.operation !== "lu") delete draft.spec.steps;
  leaveExample();
  reshaped();
});
byId("new-job").addEventListener("submit", run);
byId("new-job").addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) run(event);
  // Enter in a file's reading options applies them; it should not also run the job.
  else if (event.key === "Enter" && event.target.matches(".file input")) {
    event.preventDefault();
    event.target.dispatchEvent(new Event("change"));
  }
});
start().catch((error) => {
  beginExample("");
  showRefusals(error);
});
