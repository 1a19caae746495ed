// Building the page. Text only ever enters as text nodes and attributes, so nothing that a user wrote is markup.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter(Boolean);

/** `on…` attributes are listeners, and `value` and `checked` are set as the control's state. */
export function element(tag, attributes = {}, ...children) {
  const made = tag.startsWith("svg:")
    ? document.createElementNS("http://www.w3.org/2000/svg", tag.slice(4))
    : document.createElement(tag);
  made.append(...present(children));
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) made.addEventListener(name.slice(2), value);
    else if (name === "value" || name === "checked") made[name] = value;
    else if (value !== false && value != null) made.setAttribute(name, value === true ? "" : value);
  }
  return made;
}

export const button = (text, onclick, attributes = {}) =>
  element("button", { type: "button", onclick, ...attributes }, text);

/** From pairs of a value and its text. */
export const options = (pairs) => pairs.map(([value, text]) => element("option", { value }, text));

/** Replaces the children, and keeps by their ids the focus and whatever was unfolded. */
export function refill(parent, ...children) {
  const focused = parent.contains(document.activeElement) && document.activeElement.id;
  const unfolded = [...parent.querySelectorAll("details[open][id]")].map(({ id }) => id);
  parent.replaceChildren(...present(children));
  for (const id of unfolded) byId(id)?.setAttribute("open", "");
  if (focused) byId(focused)?.focus();
}

export const plural = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

export function debounced(action, milliseconds) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, milliseconds);
  };
}

/** Opens a dialog, and tells whether it was closed by a button that has a value. */
export function agreed(dialog) {
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(Boolean(dialog.returnValue)), { once: true });
  });
}
