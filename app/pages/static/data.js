// The data's section: for each variable, a file's column or typed values.

import { get, jobPath, post } from "./api.js";
import { button, byId, element, options, refill } from "./dom.js";
import {
  catalogue,
  changes,
  draft,
  isProgram,
  kind,
  modelName,
  part,
  pointerTo,
  read,
  specFields,
  write,
} from "./draft.js";
import { readFiles, renderFiles } from "./files.js";
import { describeValues, formatValues, isObject, parseValues } from "./notation.js";
import { variables } from "./program.js";

const LONGEST_EDITED = 200_000;
const OPERANDS = {
  a: () => "The matrix, with a row to each line.",
  b: (operation) =>
    ({ solve: "The right-hand side: a vector, or a matrix.", generalized_eigen: "B in A x = λ B x." })[
      operation
    ],
};

/** By pointer, a source that was chosen but has no value yet, and so cannot be told from the spec. */
const pending = new Map();
const fitted = new Map();
let added = [];

export function forgetVariables() {
  pending.clear();
  added = [];
}

function valueBox(path, name, { parse = parseValues, placeholder } = {}) {
  const text = formatValues(read(path));
  const id = `values${pointerTo(path)}`;
  const understood = element("small", { id: `${id}-hint` }, describeValues(read(path)));
  const isTooLong = text.length > LONGEST_EDITED;
  const oninput = () => {
    write(path, parse(box.value));
    understood.textContent = describeValues(read(path));
  };
  const box = element("textarea", {
    id,
    rows: Math.min(6, text.split("\n").length),
    value: isTooLong ? `${text.slice(0, 200)}… (too long to edit here)` : text,
    readonly: isTooLong,
    placeholder: placeholder ?? "Numbers, such as 4, 5, NA, 1",
    spellcheck: "false",
    autocapitalize: "off",
    "aria-label": `Values of ${name}`,
    "aria-describedby": understood.id,
    oninput,
  });
  return [box, understood];
}

function columnTicks(path, name, columns) {
  const ticks = columns.map((column) => {
    const onchange = ({ target }) => {
      const others = (read(path) ?? []).filter((each) => each !== column);
      const chosen = target.checked ? [...others, column] : others;
      write(path, chosen.length ? chosen : undefined);
    };
    const checked = Boolean(read(path)?.includes(column));
    return element("label", {}, element("input", { type: "checkbox", checked, onchange }), " ", column);
  });
  return element("div", { class: "ticks", role: "group", "aria-label": `Columns of ${name}` }, ticks);
}

/** `choices` are triples of a key, its text, and the value that choosing it writes. */
function sourceMenu(path, name, current, choices) {
  const onchange = ({ target }) => {
    write(path, choices.find(([key]) => key === target.value)[2]);
    byId("file-notes").textContent = ""; // they told of the sources as they were
    pending.set(pointerTo(path), target.value);
    renderVariables();
  };
  const id = `source${pointerTo(path)}`;
  return element(
    "select",
    { id, value: current, "aria-label": `Source of ${name}`, onchange },
    options(choices),
  );
}

function row(path, name, hint, controls, removal) {
  const title = element(
    "div",
    { class: "field" },
    element("code", { class: "name" }, name),
    element("small", {}, hint),
  );
  return element(
    "div",
    { class: "variable", "data-pointer": pointerTo(path) },
    title,
    element("div", { class: "field" }, controls),
    removal,
  );
}

function sourcedControls(path, name) {
  const infos = readFiles().map(({ info }) => info);
  const columns = [...new Set(infos.flatMap((info) => info.columns))];
  if (!columns.length) return valueBox(path, name);
  const value = read(path);
  const isColumn = (each) => columns.includes(each);
  const isSameName = (column) => column === name || (!isProgram() && column.toLowerCase() === name);
  const own = columns.find(isSameName);
  let current = pending.get(pointerTo(path)) ?? (own || !isProgram() ? "own" : "typed");
  if (value !== undefined) {
    const isSeveral = Array.isArray(value) && value.length && value.every(isColumn);
    current = value === own ? "own" : isColumn(value) ? `column ${value}` : isSeveral ? "several" : "typed";
  }
  const choices = [
    ["own", own ? `The column ${own}` : "Not given"],
    ...columns
      .filter((column) => column !== own)
      .map((column) => [`column ${column}`, `The column ${column}`, column]),
    ["several", "Several columns, as a matrix"],
    ["typed", "Typed values"],
  ];
  const length = infos[0].details[infos[0].columns[0]]?.shape[0];
  const placeholder = /^n/i.test(name) && length ? `The file has ${length} rows` : undefined;
  return [
    sourceMenu(path, name, current, choices),
    current === "typed" && valueBox(path, name, { placeholder }),
    current === "several" && columnTicks(path, name, columns),
  ];
}

/** The names in a fitted job's data; none until the service has told them. */
function variablesOfFit(id) {
  const learn = async () => {
    const { model, data } = (await get(jobPath(id))).spec;
    const own = isProgram(model.name)
      ? (await post("home/program", { model })).required
      : Object.keys(catalogue.models[model.name].data);
    fitted.set(id, [...own, ...Object.keys(data)]);
    renderVariables();
  };
  if (id && !fitted.has(id)) {
    fitted.set(id, []);
    learn().catch(console.warn); // variables can still be added by name
  }
  return fitted.get(id) ?? [];
}

/** Each variable that the model asks for, with a hint. */
function wanted() {
  if (kind() === "predict") return variablesOfFit(draft.spec.job).map((name) => [name, ""]);
  if (isProgram()) return variables.required.map((name) => [name, ""]);
  const fields = Object.entries(catalogue.models[modelName()]?.data ?? {});
  return kind() === "simulate" ? fields.slice(1) : fields;
}

function adder() {
  const box = element("input", {
    id: "new-variable",
    "aria-label": "Name of another variable",
    placeholder: "Name",
    size: 12,
    autocapitalize: "off",
  });
  const add = (event) => {
    event.preventDefault();
    const name = box.value.trim();
    if (!name) return box.focus();
    added.push(name);
    renderVariables();
    const pointer = pointerTo([...part(), "data", name]);
    (byId(`values${pointer}`) ?? byId(`source${pointer}`)).focus();
  };
  box.addEventListener("keydown", (event) => event.key === "Enter" && add(event));
  return element("div", { class: "row" }, box, button("Add a variable", add));
}

function modelVariables() {
  const base = [...part(), "data"];
  const asked = new Map(wanted());
  const names = new Set([...asked.keys(), ...Object.keys(read(base) ?? {}), ...added]);
  const rows = [...names].map((name) => {
    const path = [...base, name];
    if (asked.has(name)) return row(path, name, asked.get(name), sourcedControls(path, name));
    const remove = () => {
      added = added.filter((each) => each !== name);
      write(path, undefined);
      renderVariables();
      byId("new-variable")?.focus();
    };
    const isUnused =
      kind() !== "predict" && asked.size && !(isProgram() && variables.optional.includes(name));
    const removal = button("Remove", remove, { class: "small", "aria-label": `Remove ${name}` });
    return row(path, name, isUnused && "The model does not use this.", sourcedControls(path, name), removal);
  });
  const hint =
    kind() === "predict" &&
    "Give the new values of whatever changes. Outcomes that are NA or left out are predicted.";
  return [
    hint && element("p", { class: "faint" }, hint),
    rows,
    (isProgram() || kind() === "predict") && adder(),
  ];
}

function operand(name) {
  const [path, hint] = [[name], OPERANDS[name](draft.spec.operation)];
  if (!hint) return null;
  const value = read(path);
  const parse = (text) => {
    const parsed = parseValues(text);
    const vector = typeof parsed === "number" ? [parsed] : parsed;
    const isRow = Array.isArray(vector) && !Array.isArray(vector[0]) && !text.trim().includes("\n");
    return isRow && !(name === "b" && draft.spec.operation === "solve") ? [vector] : vector;
  };
  const choices = [
    ["typed", "Typed values"],
    ...readFiles().map(({ id, name }) => [id, `The file ${name}`, { dataset: id }]),
  ];
  return row(path, name.toUpperCase(), hint, [
    choices.length > 1 && sourceMenu(path, name.toUpperCase(), value?.dataset ?? "typed", choices),
    !isObject(value) && valueBox(path, name.toUpperCase(), { parse, placeholder: "2, 1\n1, 3" }),
  ]);
}

function renderVariables() {
  const fields = specFields();
  const placeholder = '{"mu": [[0.3, 0.1], [0.2, 0.4]]}';
  const draws = () =>
    row(
      ["draws"],
      "draws",
      "For each name, a list of chains.",
      valueBox(["draws"], "draws", { placeholder }),
    );
  if (fields.a) refill(byId("variables"), operand("a"), operand("b"));
  else if (fields.draws) refill(byId("variables"), !readFiles().length && draws());
  else refill(byId("variables"), modelVariables());
}

export function renderData() {
  byId("data-section").hidden = Boolean(specFields().jobs);
  renderFiles();
  renderVariables();
}

changes.addEventListener("variables", renderVariables);
