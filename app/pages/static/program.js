// A BUGS or Stan program, which the service reads as it is typed.

import { post } from "./api.js";
import { button, byId, debounced, refill } from "./dom.js";
import { changes, draft, isProgram, leaveExample, modelName, part, read, reshaped, write } from "./draft.js";
import { goTo, mark, onProgramEdit, placeOf, showProgram } from "./editor.js";

const CHECK_MILLISECONDS = 500;
const NONE = { required: [], optional: [] };

/** The names in the last program that could be read. A `variables` event tells of new ones. */
export let variables = NONE;
let checked, refused;

const codePath = () => [...part(), "model", "code"];
const current = () => JSON.stringify({ model: { name: modelName(), code: read(codePath()) ?? "" } });

function showFault(detail, ...extras) {
  const place = placeOf(detail);
  const jump = place && button(`Go to line ${place.lineNumber}`, () => goTo(place), { class: "small" });
  mark(detail);
  refill(byId("program-fault"), detail, jump, extras);
}

function setVariables(found) {
  if (JSON.stringify(found) === JSON.stringify(variables)) return;
  variables = found;
  changes.dispatchEvent(new Event("variables"));
}

function switchToStan() {
  write([...part(), "model", "name"], "stan");
  reshaped();
}

async function check() {
  const sent = current();
  if (!isProgram() || sent === checked) return;
  checked = sent;
  // If the service does not answer, Run will say so.
  const reply = read(codePath())?.trim() ? await post("home/program", sent).catch(() => null) : NONE;
  if (!reply || sent !== current()) return;
  if (!reply.fault) setVariables(reply);
  if (sent === refused) return;
  const isMisplaced = reply.is_stan && modelName() !== "stan";
  showFault(reply.fault, isMisplaced && button("Read it as Stan", switchToStan, { class: "small" }));
}

const checkSoon = debounced(check, CHECK_MILLISECONDS);

/** Run has found a fault, perhaps one that needs the data, so a check still under way must not clear it. */
export function showRefusal(detail) {
  refused = current();
  showFault(detail);
  goTo(placeOf(detail));
}

export function clearRefusal() {
  if (refused === undefined) return;
  refused = checked = undefined;
  showFault();
  checkSoon();
}

export function renderProgram() {
  byId("program-field").hidden = !isProgram();
  if (!isProgram()) return;
  showProgram(String(read(codePath()) ?? ""), modelName());
  if (current() !== checked) {
    variables = NONE;
    showFault();
  }
  check();
}

onProgramEdit((code) => {
  write(codePath(), code);
  refused = undefined;
  if (draft.example) {
    leaveExample();
    reshaped();
  }
  checkSoon();
});

/** Windows editors save UTF-16, or a legacy encoding. */
function decoded(bytes) {
  const marked = { "255,254": "utf-16le", "254,255": "utf-16be" }[bytes.slice(0, 2).join()];
  try {
    return new TextDecoder(marked ?? "utf-8", { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}

byId("program-file").addEventListener("change", async ({ target }) => {
  const [file] = target.files;
  if (!file) return;
  const name = file.name.toLowerCase().endsWith(".stan") ? "stan" : modelName();
  write([...part(), "model"], { name, code: decoded(new Uint8Array(await file.arrayBuffer())) });
  target.value = "";
  leaveExample();
  reshaped();
});
