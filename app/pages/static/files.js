// Attached files: uploading them, showing how they were read, and keeping the spec pointed at them.

import { get, post } from "./api.js";
import { agreed, button, byId, element, plural, refill } from "./dom.js";
import { catalogue, draft, leaveExample, replaceSpec, reshaped, resolved } from "./draft.js";
import { fieldsOf, grid } from "./fields.js";
import { isObject } from "./notation.js";

/** Each has a `name` and `reading` options; then `info` and `preview`, or a `fault`. `content` is kept to read it again. */
export let files = [];
let serial = 0;
let work = Promise.resolve();

/** Changes to the files happen in turn, and Run waits for them. */
function inTurn(action) {
  work = work.then(action).catch((error) => {
    byId("file-notes").textContent = error.message;
  });
  return work;
}

export const readFiles = () => files.filter(({ info }) => info);
const holders = () =>
  [draft.spec, draft.spec.a, draft.spec.b, ...[draft.spec.candidates].flat()].filter(isObject);
const referenced = () => [...new Set(holders().flatMap(({ dataset }) => dataset ?? []))];

function detach(gone) {
  const ids = gone.map(({ id }) => id);
  for (const holder of holders()) {
    const kept = [holder.dataset ?? []].flat().filter((id) => !ids.includes(id));
    if (kept.length) holder.dataset = kept.length === 1 ? kept[0] : kept;
    else delete holder.dataset;
  }
}

function dropVariables(isUnwanted) {
  for (const { data } of holders().filter(({ data }) => isObject(data))) {
    for (const name of Object.keys(data)) if (isUnwanted(name, data[name])) delete data[name];
  }
}

/** Has the service rewrite the spec to read every file, in place of typed values of the same names. */
async function attach() {
  const ids = readFiles().map(({ id }) => id);
  if (!ids.length) return;
  detach(files);
  const sent = JSON.stringify(draft.spec);
  const reply = await post(`home/spec?${new URLSearchParams(ids.map((id) => ["dataset", id]))}`, sent);
  if (sent !== JSON.stringify(draft.spec)) return attach();
  replaceSpec(reply.spec);
  // Where no column fits, the service names the variable itself. Here the user picks one.
  const columns = readFiles().flatMap(({ info }) => info.columns);
  dropVariables((name, value) => value === name && !columns.includes(name));
  if (reply.notes.length) byId("file-notes").textContent = reply.notes.join(" ");
  reshaped();
}

async function describe(file, reply) {
  file.fault = undefined;
  try {
    const info = await reply;
    Object.assign(file, { id: info.id, name: info.name ?? file.name });
    Object.assign(file, { preview: await get(`home/datasets/${info.id}`), info });
  } catch (refusal) {
    file.fault = refusal.message;
  }
  reshaped();
}

async function upload(file) {
  detach([file]);
  file.info = file.fault = undefined;
  renderFiles();
  const query = new URLSearchParams({ ...file.reading, name: file.name.slice(0, 200) });
  await describe(file, post(`v1/datasets?${query}`, file.content));
}

function add(contents) {
  const added = contents.map((content) => ({ key: serial++, name: content.name, content, reading: {} }));
  files.push(...added);
  byId("file-notes").textContent = "";
  leaveExample();
  renderFiles();
  inTurn(async () => {
    for (const file of added) await upload(file);
    await attach();
  });
}

function remove(file) {
  files = files.filter((each) => each !== file);
  detach([file]);
  const remaining = readFiles().flatMap(({ info }) => info.columns);
  const isLost = (name) => file.info?.columns.includes(name) && !remaining.includes(name);
  dropVariables((_, value) => [value].flat().every(isLost));
  for (const name of ["a", "b"])
    if (isObject(draft.spec[name]) && !draft.spec[name].dataset) delete draft.spec[name];
  byId("file-notes").textContent = "";
  reshaped();
  byId("file").focus();
}

export function forgetFiles() {
  files = [];
  byId("file-notes").textContent = "";
}

/** After the spec was replaced: shows the datasets that it names, and attaches any file that it has lost. */
export const matchFiles = () => inTurn(match);

async function match() {
  for (const id of referenced().filter((each) => !files.some((file) => file.id === each))) {
    const file = { key: serial++, id, name: `Dataset ${id}`, reading: {} };
    files.push(file);
    await describe(file, get(`v1/datasets/${encodeURIComponent(id)}`));
  }
  // One that was never found stays only while the spec names it.
  files = files.filter((file) => file.content || file.info || referenced().includes(file.id));
  renderFiles();
  if (!byId("data-section").hidden && readFiles().some(({ id }) => !referenced().includes(id)))
    await attach();
}

/** Throws unless every file that is shown will be sent. */
export async function settleFiles() {
  await work;
  await match();
  const refused = !byId("data-section").hidden && files.find(({ fault }) => fault);
  if (refused) throw new Error(`${refused.name} could not be read. Mend its reading options, or remove it.`);
}

function summary({ type, shape, missing }) {
  const size = shape.length ? shape.map((each) => each.toLocaleString("en")).join(" × ") : "1";
  return `${size} ${type === "text" ? "text" : size === "1" ? "number" : "numbers"}${missing ? `, ${missing} missing` : ""}`;
}

function previewTable({ name, info, preview }) {
  const columns = info.columns.filter((column) => Object.hasOwn(preview, column));
  const depth = Math.max(0, ...columns.map((column) => preview[column].length));
  const head = columns.map((column) =>
    element("th", { scope: "col" }, column, element("small", {}, summary(info.details[column]))),
  );
  const rows = Array.from({ length: depth }, (_, row) =>
    element(
      "tr",
      {},
      columns.map((column) => element("td", {}, preview[column][row])),
    ),
  );
  const table = element(
    "table",
    { class: "prose" },
    element("thead", {}, element("tr", {}, head)),
    element("tbody", {}, rows),
  );
  return element(
    "div",
    { class: "scroll", tabindex: 0, role: "region", "aria-label": `First values of ${name}` },
    table,
  );
}

function readingOptions(file) {
  const store = {
    prefix: `file-${file.key}`,
    event: "onchange",
    unset: "as detected",
    read: ([name]) => file.reading[name],
    write([name], value) {
      if (value === undefined) delete file.reading[name];
      else file.reading[name] = value;
      inTurn(() => upload(file).then(attach));
    },
  };
  const fields = fieldsOf([], resolved(catalogue.reading).properties, [], store);
  return element(
    "details",
    { id: `${store.prefix}-reading`, open: Boolean(file.fault) },
    element("summary", {}, "Reading options"),
    grid(fields),
  );
}

function card(file) {
  const { name, info, fault } = file;
  const state = info ? plural(info.columns.length, "column") : !fault && "Reading…";
  const removal = button("Remove", () => inTurn(() => remove(file)), {
    class: "small",
    "aria-label": `Remove ${name}`,
  });
  return element(
    "div",
    { class: "file" },
    element(
      "div",
      { class: "row" },
      element("strong", {}, name),
      element("span", { class: "faint" }, state),
      removal,
    ),
    fault && element("p", { class: "errors", role: "alert" }, fault),
    info && previewTable(file),
    info &&
      element(
        "ul",
        { class: "faint" },
        info.notes.map((note) => element("li", {}, note)),
      ),
    file.content && readingOptions(file),
  );
}

export const renderFiles = () => refill(byId("files"), files.map(card));

byId("file").addEventListener("change", ({ target }) => {
  add([...target.files]);
  target.value = "";
});
byId("paste-open").addEventListener("click", async () => {
  if ((await agreed(byId("paste"))) && byId("pasted").value.trim())
    add([new File([byId("pasted").value], "Pasted data")]);
});

// The whole page takes a drop, since a near miss would otherwise leave the page for the file.
for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", name === "dragover");
    if (name === "drop" && !byId("data-section").hidden) add([...event.dataTransfer.files]);
  });
}
