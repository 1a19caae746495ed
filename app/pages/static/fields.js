// Fields made from a JSON Schema. Each carries its JSON pointer, by which a refusal finds it.

import { button, element, options } from "./dom.js";
import { catalogue, kind, modelName, pointerTo, read, reshaped, resolved, write } from "./draft.js";
import { count, formatValues, parseNames, parseValues, scalar } from "./notation.js";
import { FIELDS, PROPOSALS } from "./wording.js";

/** Where fields keep their values, unless they are given another such store. */
const SPEC = { read, write, prefix: "field" };

const inWords = (name) => name.replaceAll("_", " ");
const choicesOf = (schema) => schema.enum ?? ("const" in schema ? [schema.const] : []);

/** The schemas that a value may follow, other than null. */
const formsOf = (schema) => (schema.anyOf ?? [schema]).map(resolved).filter((each) => each.type !== "null");

function wording(path, schema) {
  const name = path.at(-1);
  const parent = path.slice(0, -1).findLast((key) => typeof key === "string") ?? kind();
  const isSymbol = path.includes("priors") && name !== "priors";
  const [title, hint, blank] = (!isSymbol && (FIELDS[`${parent}.${name}`] ?? FIELDS[name])) || [];
  return {
    title: title ?? (isSymbol ? name : inWords(name).replace(/^./, (letter) => letter.toUpperCase())),
    hint: (hint ?? schema.description ?? "").replaceAll("`", ""),
    blank: formatValues(schema.default).replace(/^({}|\[\])$/, "") || blank,
  };
}

export function labelled(path, title, control, hint, { width = "", prefix = SPEC.prefix } = {}) {
  control.id = prefix + pointerTo(path);
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  const isTick = control.type === "checkbox";
  return element(
    "div",
    { class: `field ${width}`, "data-pointer": prefix === SPEC.prefix && pointerTo(path) },
    element("label", { for: control.id }, isTick && [control, " "], title),
    !isTick && control,
    hint && element("small", { id: `${control.id}-hint` }, hint),
  );
}

/** How text becomes a value, and back. */
function notationFor(forms) {
  const only = (...types) => forms.every((each) => types.includes(each.type));
  if (forms.some((each) => each.items?.type === "string")) {
    return [parseNames, (value) => [value ?? []].flat().join(", ")];
  }
  if (only("string")) return [(text) => text, (value) => value ?? ""];
  if (only("integer")) return [count, formatValues];
  if (only("number")) return [scalar, formatValues];
  return [
    parseValues,
    (value) => (value?.[0]?.length && Array.isArray(value[0]) ? JSON.stringify(value) : formatValues(value)),
  ];
}

function textBox(path, forms, blank, store) {
  const [parse, format] = notationFor(forms);
  const suggestions = forms.flatMap(choicesOf);
  const list = suggestions.length && `${store.prefix}${pointerTo(path)}-choices`;
  const box = element("input", {
    value: format(store.read(path)),
    placeholder: blank,
    list: list || null,
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: "false",
    inputmode: forms.every((each) => each.type === "integer") && "numeric",
    [store.event ?? "oninput"]: () => store.write(path, box.value.trim() ? parse(box.value) : undefined),
  });
  return [
    box,
    list ? element("datalist", { id: list }, options(suggestions.map((each) => [each, ""]))) : null,
  ];
}

/** A value that is none of the choices is listed too, so that the menu never misstates the spec. */
function menu(path, choices, schema, store) {
  const value = store.read(path) ?? schema.default ?? undefined;
  const all = [
    ...new Set([
      ...(schema.default == null && (schema.anyOf || !value) ? [undefined] : []),
      ...choices,
      value,
    ]),
  ];
  const text = (each) =>
    ({ undefined: store.unset ?? "default", true: "yes", false: "no" })[each] ??
    catalogue.operations[each] ??
    inWords(String(each));
  const select = element(
    "select",
    { value: all.indexOf(value), onchange: () => store.write(path, all[select.value]) },
    options(all.map((each, place) => [place, text(each)])),
  );
  return select;
}

export function field(path, given, store = SPEC) {
  const schema = resolved(given);
  const forms = formsOf(schema);
  const { title, hint, blank } = wording(path, schema);
  const [form] = forms;
  const place = (control, width) => labelled(path, title, control, hint, { width, prefix: store.prefix });
  if (schema.discriminator) return sampler(path, schema, title);
  if (form.items?.discriminator) return samplers(path, form.items, title);
  if (forms.length === 1 && form.properties) {
    return group(
      path,
      title,
      (hint || form.description)?.replaceAll("`", ""),
      fieldsOf(path, form.properties),
    );
  }
  if (form.type === "boolean" && schema.default != null) {
    const onchange = ({ target }) => store.write(path, target.checked);
    return place(
      element("input", { type: "checkbox", checked: store.read(path) ?? schema.default, onchange }),
      "double",
    );
  }
  if (form.type === "boolean") return place(menu(path, [true, false], schema, store));
  if (forms.every((each) => choicesOf(each).length))
    return place(menu(path, forms.flatMap(choicesOf), schema, store));
  const [box, suggestions] = textBox(path, forms, blank, store);
  const isLong = ["label", "init", "inits", "monitor", "parameters"].includes(path.at(-1));
  const made = place(box, isLong ? "double" : "");
  if (suggestions) made.append(suggestions);
  return made;
}

export const fieldsOf = (path, properties, without = [], store = SPEC) =>
  Object.entries(properties)
    .filter(([name]) => !without.includes(name))
    .map(([name, schema]) => field([...path, name], schema, store));

export const grid = (...children) => element("div", { class: "fields" }, children);

const group = (path, title, hint, ...children) =>
  element(
    "fieldset",
    { "data-pointer": pointerTo(path) },
    element("legend", {}, title),
    hint && element("small", {}, hint),
    grid(children),
  );

/** The schema of the member of a union that this name picks. */
export const member = (schema, name) =>
  Object.hasOwn(schema.discriminator.mapping, name)
    ? resolved({ $ref: schema.discriminator.mapping[name] })
    : null;

function sampler(path, schema, title) {
  const type = read([...path, "type"]) ?? "auto";
  const types = new Set([...(catalogue.models[modelName()]?.proposals ?? Object.keys(PROPOSALS)), type]);
  const onchange = ({ target }) => {
    write(path, { type: target.value });
    reshaped();
  };
  const choices = options([...types].map((each) => [each, PROPOSALS[each]?.[0] ?? each]));
  const own = member(schema, type);
  const unused =
    modelName() === "nested_normal" || read([...path, "parameterization"]) ? [] : ["parameterization"];
  return element(
    "div",
    { class: "fields whole", "data-pointer": pointerTo(path) },
    labelled(
      [...path, "type"],
      title,
      element("select", { value: type, onchange }, choices),
      PROPOSALS[type]?.[1],
      { width: type === "auto" ? "double" : "" },
    ),
    own && fieldsOf(path, own.properties, ["type", ...unused]),
  );
}

function samplers(path, schema, title) {
  const listed = read(path) ?? [];
  const replace = (list) => () => {
    write(path, list());
    reshaped();
    document.getElementById("add-sampler").focus();
  };
  const rows = listed.map((_, place) => {
    const remove = button(
      "Remove",
      replace(() => listed.toSpliced(place, 1)),
      {
        class: "small",
        "aria-label": `Remove sampler ${place + 1}`,
      },
    );
    const row = sampler([...path, place], schema, `Sampler ${place + 1}`);
    row.querySelector(".field").append(element("div", {}, remove));
    row.classList.add("listed");
    return row;
  });
  const add = button(
    "Add a sampler",
    replace(() => [...listed, { type: "random_walk" }]),
    { id: "add-sampler" },
  );
  return group(path, title, "", rows, element("div", { class: "whole" }, add));
}
