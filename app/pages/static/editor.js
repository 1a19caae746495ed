// The box for a program. It is Monaco once that has loaded, and a plain box until then and on touch screens,
// which Monaco does not support.

import { address } from "./api.js";
import { byId, element } from "./dom.js";
import { LANGUAGES } from "./languages.js";

const box = byId("program");
const dark = matchMedia("(prefers-color-scheme: dark)");
const theme = () => (dark.matches ? "vs-dark" : "vs");
const OPTIONS = {
  ariaLabel: "Program",
  automaticLayout: true,
  editContext: false,
  fixedOverflowWidgets: true,
  fontSize: 14,
  folding: false,
  lineNumbersMinChars: 3,
  links: false,
  minimap: { enabled: false },
  padding: { top: 6 },
  quickSuggestions: false,
  scrollBeyondLastLine: false,
  scrollbar: { alwaysConsumeMouseWheel: false },
  stickyScroll: { enabled: false },
  tabFocusMode: true, // Tab leaves the editor, so a keyboard is never trapped in it
  tabSize: 2,
};

let monaco, editor, highlight, language, fault;
let isBeingSet = false;
let isAskedFor = false;

async function load() {
  await new Promise((onload, onerror) => {
    document.head.append(element("script", { src: address("home/editor/loader.js"), onload, onerror }));
  });
  window.require.config({ paths: { vs: address("home/editor") } });
  await new Promise((resolve, reject) => window.require(["vs/editor/editor.main"], resolve, reject));
  monaco = window.monaco;
  for (const [id, { lineComment, ...grammar }] of Object.entries(LANGUAGES)) {
    const brackets = ["{}", "[]", "()"].map((pair) => [...pair]);
    monaco.languages.register({ id });
    monaco.languages.setMonarchTokensProvider(id, grammar);
    monaco.languages.setLanguageConfiguration(id, {
      comments: { lineComment },
      brackets,
      autoClosingPairs: [],
    });
  }
  const [hadFocus, caret] = [document.activeElement === box, box.selectionStart];
  byId("editor").hidden = false;
  editor = monaco.editor.create(byId("editor"), {
    ...OPTIONS,
    value: box.value,
    language,
    placeholder: box.placeholder,
    theme: theme(),
  });
  box.hidden = true;
  byId("program-label").removeAttribute("for");
  highlight = editor.createDecorationsCollection();
  editor.onDidChangeModelContent(() => {
    if (isBeingSet) return;
    box.value = editor.getValue();
    box.dispatchEvent(new Event("input"));
  });
  editor.addCommand(monaco.KeyMod.CtrlCmd | monaco.KeyCode.Enter, () => box.form.requestSubmit());
  dark.addEventListener("change", () => monaco.editor.setTheme(theme()));
  if (hadFocus) {
    editor.setPosition(editor.getModel().getPositionAt(caret));
    editor.focus();
  }
  mark(fault);
}

export function showProgram(code, name) {
  language = name;
  box.placeholder = `Type or paste a ${name === "bugs" ? "BUGS" : "Stan"} program here.`;
  if (box.value !== code.replace(/\r\n?/g, "\n")) {
    box.value = code;
    isBeingSet = true;
    editor?.setValue(code);
    isBeingSet = false;
  }
  if (editor) {
    monaco.editor.setModelLanguage(editor.getModel(), name);
    editor.updateOptions({ placeholder: box.placeholder });
  } else if (!isAskedFor && !matchMedia("(hover: none) and (pointer: coarse)").matches) {
    isAskedFor = true;
    load().catch((error) => console.warn("The editor did not load, so the plain box stays.", error));
  }
}

export const onProgramEdit = (listener) => box.addEventListener("input", () => listener(box.value));

/** Where a message of the service's says that the fault lies. */
export function placeOf(detail) {
  const [, line, column = 1] = detail?.match(/\bline (\d+)(?:, column (\d+))?/) ?? [];
  return line && { lineNumber: Number(line), column: Number(column) };
}

/** Underlines the fault that this message describes; with none, clears it. */
export function mark(detail) {
  fault = detail;
  box.setAttribute("aria-invalid", Boolean(detail));
  if (!editor) return;
  const model = editor.getModel();
  const place = placeOf(detail) && model.validatePosition(placeOf(detail));
  const end = place && (model.getWordAtPosition(place)?.endColumn ?? place.column + 1);
  const ranges = place ? [new monaco.Range(place.lineNumber, place.column, place.lineNumber, end)] : [];
  const severity = monaco.MarkerSeverity.Error;
  monaco.editor.setModelMarkers(
    model,
    "service",
    ranges.map((range) => ({ ...range, severity, message: detail })),
  );
  highlight.set(ranges.map((range) => ({ range, options: { isWholeLine: true, className: "faulty-line" } })));
}

export function goTo(place = { lineNumber: 1, column: 1 }) {
  byId("program-field").scrollIntoView({ block: "center" });
  if (editor) {
    editor.setPosition(place);
    editor.revealPositionInCenter(place);
    editor.focus();
  } else {
    const lines = box.value.split("\n");
    const start = lines.slice(0, place.lineNumber - 1).reduce((total, line) => total + line.length + 1, 0);
    box.focus();
    box.setSelectionRange(start, start + (lines[place.lineNumber - 1]?.length ?? 0));
  }
}
