// Sorting and filtering a table of results.

import { button, element } from "./dom.js";

const FIRST_ROWS = 25;
const FILTERED_FROM = 3;
const byName = new Intl.Collator("en", { numeric: true }).compare;

const numberIn = (cell) => Number.parseFloat(cell.textContent.replaceAll(",", "").replaceAll("−", "-"));

/** Cells without a number come last, whichever way the numbers run. */
function ordered(rows, column, direction) {
  const keyed = rows.map((row) => [
    row,
    column ? numberIn(row.cells[column]) : Number.NaN,
    row.cells[column].textContent,
  ]);
  keyed.sort(
    ([, a, aText], [, b, bText]) =>
      Number.isNaN(a) - Number.isNaN(b) || direction * (Number.isNaN(a) ? byName(aText, bText) : a - b),
  );
  return keyed.map(([row]) => row);
}

export function makeSortable(table) {
  const [body] = table.tBodies;
  const region = table.parentElement;
  let rows = [...body.rows];
  let most = FIRST_ROWS;
  const filter = element("input", {
    type: "search",
    placeholder: "Filter by name",
    "aria-label": `Filter ${region.ariaLabel}`,
    oninput: show,
  });
  const flaggedOnly = element("input", { type: "checkbox", onchange: show });
  const tally = element("span", { class: "faint", role: "status" });
  const more = button(
    "Show all",
    () => {
      most = Number.POSITIVE_INFINITY;
      show();
      region.focus();
    },
    { class: "small" },
  );

  function show() {
    const text = filter.value.trim().toLowerCase();
    const matching = rows.filter(
      (row) =>
        row.cells[0].textContent.toLowerCase().includes(text) &&
        (!flaggedOnly.checked || row.querySelector(".flagged")),
    );
    body.replaceChildren(...matching.slice(0, most));
    const shown = body.rows.length;
    tally.textContent =
      shown < rows.length ? `${shown.toLocaleString("en")} of ${rows.length.toLocaleString("en")} rows` : "";
    more.hidden = shown === matching.length;
  }

  const headings = [...table.tHead.rows[0].cells];
  for (const [column, heading] of headings.entries()) {
    const sort = () => {
      const direction = heading.ariaSort === "ascending" ? -1 : 1;
      for (const each of headings) each.ariaSort = null;
      heading.ariaSort = direction > 0 ? "ascending" : "descending";
      rows = ordered(rows, column, direction);
      show();
    };
    heading.replaceChildren(button(heading.textContent, sort));
  }
  if (rows.length >= FILTERED_FROM) {
    const flags =
      table.querySelector(".flagged") && element("label", {}, flaggedOnly, " Only rows with a problem");
    region.before(element("div", { class: "row choices" }, filter, flags, tally, more));
  }
  show();
}
