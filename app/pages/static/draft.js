// The spec that is being written. Every field reads and writes it, so the form and the JSON cannot disagree.

import { byId } from "./dom.js";
import { isObject } from "./notation.js";

export const catalogue = JSON.parse(byId("catalogue").textContent);

export const draft = {
  spec: {},
  /** The name of the example that it began as. */
  example: "",
  /** Which of an evidence job's candidates is shown. */
  candidate: 0,
  /** Specs to run beforehand, for an example that rests on other jobs. */
  first: [],
};

/** `edit` follows any change of the spec, and `reshape` one that changes which fields there are. */
export const changes = new EventTarget();
export const edited = () => changes.dispatchEvent(new Event("edit"));
export function reshaped() {
  changes.dispatchEvent(new Event("reshape"));
  edited();
}

export const kind = () => draft.spec.kind ?? "sample";

/** The path to whatever holds the model and its data. */
export const part = () => (kind() === "evidence" ? ["candidates", draft.candidate] : []);

export const read = (path) =>
  path.reduce((value, key) => (Object.hasOwn(Object(value), key) ? value[key] : undefined), draft.spec);

/** `undefined` removes the field, and with it any object that this leaves empty. */
export function write(path, value) {
  const [above, key] = [path.slice(0, -1), path.at(-1)];
  if (value === undefined) {
    if (!isObject(read(above))) return;
    delete read(above)[key];
    if (above.length && !Object.keys(read(above)).length) write(above, undefined);
  } else {
    if (Object(read(above)) !== read(above)) write(above, typeof key === "number" ? [] : {});
    // A variable may be called __proto__.
    Object.defineProperty(read(above), key, { value, writable: true, enumerable: true, configurable: true });
  }
  edited();
}

export const pointerTo = (path) =>
  path.map((key) => `/${String(key).replaceAll("~", "~0").replaceAll("/", "~1")}`).join("");

/** A model or a proposal may be given by its name alone; the fields need the long form. */
export function replaceSpec(spec) {
  const named = (key, value) => (typeof value === "string" ? { [key]: value } : value);
  for (const each of [spec, ...[spec.candidates].flat()].filter(isObject)) {
    if (each.model) each.model = named("name", each.model);
  }
  if (spec.proposal) spec.proposal = named("type", spec.proposal);
  if (Array.isArray(spec.proposals)) spec.proposals = spec.proposals.map((each) => named("type", each));
  draft.spec = spec;
  if (!spec.candidates?.[draft.candidate]) draft.candidate = 0;
}

/** Once the model or the data are the user's own, the example's title no longer describes the job. */
export function leaveExample() {
  if (draft.spec.label === catalogue.examples[draft.example]?.title) delete draft.spec.label;
  draft.example = "";
}

export const resolved = (schema) =>
  schema.$ref
    ? { ...catalogue.definitions[schema.$ref.split("/").at(-1)], ...schema, $ref: undefined }
    : schema;

/** The schema of each field of the present kind's spec. */
export const specFields = (name = kind()) => resolved(catalogue.kinds[name].schema).properties;

export const modelName = () => read([...part(), "model", "name"]);
export const isProgram = (name = modelName()) => "*" in (catalogue.models[name]?.data ?? {});
