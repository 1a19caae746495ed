const field = (id) => document.getElementById(id);
const examples = JSON.parse(field("examples").textContent);
let dataset = null;
let uploading = Promise.resolve();
let nextRefresh;

function laidOut(value, indent = "") {
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  const inner = `${indent}  `;
  const isList = Array.isArray(value);
  const parts = Object.entries(value).map(
    ([name, each]) => (isList ? "" : `${JSON.stringify(name)}: `) + laidOut(each, inner),
  );
  const [open, close] = isList ? "[]" : "{}";
  const fitsOneLine = isList ? value[0]?.constructor !== Object : indent && parts.join().length < 70;
  if (fitsOneLine) return open + parts.join(", ") + close;
  return `${open}\n${inner}${parts.join(`,\n${inner}`)}\n${indent}${close}`;
}

function showErrors(id, messages) {
  const items = messages.map((text) => Object.assign(document.createElement("li"), { textContent: text }));
  field(`${id}-errors`).replaceChildren(...items);
  field(id).setAttribute("aria-invalid", messages.length > 0);
}

/** The reply, or null with the refusal shown beside the field that `id` names. */
async function post(address, body, id) {
  showErrors(id, []);
  try {
    const response = await fetch(address, { method: "POST", body });
    const reply = await response.json();
    if (response.ok) return reply;
    const faults = reply.errors?.length ? reply.errors : [reply];
    showErrors(id, faults.map(({ pointer, detail }) => (pointer ? `${pointer}: ${detail}` : detail)));
  } catch {
    showErrors(id, ["The service did not answer."]);
  }
  return null;
}

/** Inline data would override the file, so its lists give way to the file's columns. */
function readFromDataset(spec) {
  if (spec.kind === "matrix") return void (spec.a = { dataset: dataset.id });
  if (spec.kind === "evidence") return spec.candidates.forEach(readFromDataset);
  spec.dataset = dataset.id;
  if (spec.kind === "diagnose") return void delete spec.draws;
  const isProgram = spec.model?.name === "bugs";
  for (const [name, value] of Object.entries(spec.data ?? {})) {
    const column = dataset.columns.find((each) => each.trim().toLowerCase() === name.toLowerCase());
    if (column === undefined && (isProgram || !Array.isArray(value))) continue;
    if (column === undefined && name === "times") delete spec.data[name];
    else spec.data[name] = column ?? (dataset.columns.length === 1 ? dataset.columns[0] : name);
  }
}

function attachDataset() {
  if (!dataset) return;
  try {
    const spec = JSON.parse(field("spec").value);
    readFromDataset(spec);
    field("spec").value = laidOut(spec);
  } catch {
    showErrors("file", [`The spec could not be read, so add "dataset": "${dataset.id}" to it yourself.`]);
  }
}

function chooseExample() {
  field("spec").value = laidOut(examples[field("example").value]);
  showErrors("spec", []);
  attachDataset();
}

async function upload() {
  const [file] = field("file").files;
  const query = new URLSearchParams(field("reading").value.trim());
  query.set("name", file?.name.slice(0, 200));
  showErrors("file", []);
  field("file-notes").textContent = file ? "Reading…" : "";
  dataset = file ? await post(`/v1/datasets?${query}`, file, "file") : null;
  const notes = dataset ? [`Columns: ${dataset.columns.join(", ")}.`, ...dataset.notes] : [];
  field("file-notes").textContent = notes.join(" ");
  attachDataset();
}

async function run(event) {
  event.preventDefault();
  field("run").disabled = true;
  await uploading;
  const isFileRefused = field("file").files.length > 0 && !dataset;
  if (!isFileRefused && (await post("/v1/jobs", field("spec").value, "spec"))) {
    await refresh();
    field("jobs").querySelector("tbody tr").scrollIntoView({ block: "nearest" });
  }
  field("run").disabled = false;
}

/** Only cells that changed are replaced, so that a click or the focus is not lost. */
function showJobs(html) {
  const body = field("jobs").querySelector("tbody");
  const rows = [...new DOMParser().parseFromString(html, "text/html").querySelectorAll("tbody tr")];
  rows.forEach((row, place) => {
    const shown = field(row.id);
    if (!shown) return body.insertBefore(row, body.children[place] ?? null);
    shown.toggleAttribute("data-live", row.hasAttribute("data-live"));
    [...row.cells].forEach((cell, column) => {
      if (cell.innerHTML !== shown.cells[column].innerHTML) shown.cells[column].replaceWith(cell);
    });
  });
  const current = new Set(rows.map((row) => row.id));
  [...body.children].filter((row) => !current.has(row.id)).forEach((row) => row.remove());
}

async function refresh() {
  const response = await fetch("/home/jobs").catch(() => null);
  if (response?.status === 401) return location.reload();
  if (response?.ok) showJobs(await response.text().catch(() => ""));
  field("connection").textContent = response?.ok ? "" : "The service is not answering; trying again.";
  clearTimeout(nextRefresh);
  nextRefresh = setTimeout(refresh, document.querySelector("[data-live]") ? 400 : 2000);
}

field("example").addEventListener("change", chooseExample);
for (const id of ["file", "reading"]) {
  field(id).addEventListener("change", () => (uploading = uploading.then(upload)));
}
field("new-job").addEventListener("submit", run);
field("jobs").addEventListener("click", ({ target }) => {
  if (target.dataset.cancel) fetch(target.dataset.cancel, { method: "POST" }).finally(refresh);
});
if (!field("spec").value) chooseExample();
refresh();
