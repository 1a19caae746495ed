const field = (id) => document.getElementById(id);
const examples = JSON.parse(field("examples").textContent);
let datasets = [];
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

/** The spec's text, without its references to the attached files. The service reports one that is not JSON. */
function detachedSpec() {
  try {
    const spec = JSON.parse(field("spec").value);
    for (const part of [spec, spec.a, spec.b, ...(spec.candidates ?? [])]) {
      if (datasets.some(({ id }) => [part?.dataset].flat().includes(id))) delete part.dataset;
    }
    return laidOut(spec);
  } catch {
    return field("spec").value;
  }
}

/** Rewrites the spec to read the attached files, and tells whether it now does. */
async function attachDatasets() {
  if (datasets.length === 0) return true;
  const query = new URLSearchParams(datasets.map(({ id }) => ["dataset", id]));
  const sent = field("spec").value;
  const reply = await post(`home/spec?${query}`, detachedSpec(), "spec");
  if (field("spec").value !== sent) return attachDatasets();
  if (!reply) return false;
  field("spec").value = laidOut(reply.spec);
  if (reply.notes.length) field("spec-notes").textContent = reply.notes.join(" ");
  return true;
}

function chooseExample() {
  field("spec").value = laidOut(examples[field("example").value]);
  showErrors("spec", []);
  field("spec-notes").textContent = "";
  uploading = uploading.then(attachDatasets);
}

async function upload() {
  const files = [...field("file").files];
  const query = new URLSearchParams(field("reading").value.trim());
  if (datasets.length) field("spec").value = detachedSpec();
  datasets = [];
  field("spec-notes").textContent = "";
  showErrors("file", []);
  field("remove").hidden = files.length === 0;
  field("file-notes").textContent = files.length ? "Reading…" : "";
  const read = [];
  for (const file of files) {
    query.set("name", file.name.slice(0, 200));
    read.push(await post(`v1/datasets?${query}`, file, "file"));
    if (!read.at(-1)) break;
  }
  datasets = read.includes(null) ? [] : read;
  const notes = datasets.flatMap(({ name, columns, notes }) => [`${name}: ${columns.join(", ")}.`, ...notes]);
  field("file-notes").textContent = read.includes(null) ? `${query.get("name")} was refused.` : notes.join(" ");
  await attachDatasets();
}

async function run(event) {
  event.preventDefault();
  field("run").disabled = true;
  await uploading;
  const isFileRefused = field("file").files.length > 0 && datasets.length === 0;
  // The spec may have been edited since the files were attached.
  if (!isFileRefused && (await attachDatasets()) && (await post("v1/jobs", field("spec").value, "spec"))) {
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
  const response = await fetch("home/jobs").catch(() => null);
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
field("remove").addEventListener("click", () => {
  field("file").value = "";
  uploading = uploading.then(upload);
});
field("new-job").addEventListener("submit", run);
field("jobs").addEventListener("click", ({ target }) => {
  if (target.dataset.cancel) fetch(target.dataset.cancel, { method: "POST" }).finally(refresh);
});
if (!field("spec").value) chooseExample();
refresh();
