// The list of jobs: kept up to date, with cancelling and comparison by LOO.

import { get, jobPath, openJob, post, request, runToEnd } from "./api.js";
import { agreed, byId } from "./dom.js";

const [LIVE_MILLISECONDS, IDLE_MILLISECONDS] = [500, 3000];
const body = byId("jobs").querySelector("tbody");
const hint = byId("compare-hint").textContent;
const ticked = () => [...body.querySelectorAll("input:checked")].map(({ value }) => value);
let nextRefresh;

function inLocalTime(rows) {
  for (const time of rows.querySelectorAll("time")) {
    time.textContent = new Date(time.dateTime).toLocaleString([], {
      dateStyle: "medium",
      timeStyle: "short",
    });
  }
  return rows;
}

function allowComparing() {
  byId("compare").disabled = ticked().length < 2;
  byId("comparing").hidden = !body.querySelector("input");
}

/** Only cells that changed are replaced, so that a tick, a click or the focus is not lost. */
function showJobs(html) {
  const rows = [
    ...inLocalTime(new DOMParser().parseFromString(html, "text/html")).querySelectorAll("tbody tr"),
  ];
  for (const [place, row] of rows.entries()) {
    const shown = byId(row.id);
    if (!shown) {
      body.insertBefore(row, body.children[place] ?? null);
      continue;
    }
    shown.toggleAttribute("data-live", row.hasAttribute("data-live"));
    for (const [column, cell] of [...row.cells].entries()) {
      if (!cell.isEqualNode(shown.cells[column])) shown.cells[column].replaceWith(cell);
    }
  }
  const current = new Set(rows.map((row) => row.id));
  for (const row of [...body.children]) if (!current.has(row.id)) row.remove();
  allowComparing();
}

async function refresh() {
  const cursor = new URLSearchParams(location.search).get("cursor") ?? "";
  try {
    if (!document.hidden)
      showJobs(await (await request(`home/jobs?${new URLSearchParams({ cursor })}`)).text());
    byId("connection").textContent = "";
  } catch {
    byId("connection").textContent = "The service is not answering; trying again.";
  }
  schedule();
}

function schedule() {
  clearTimeout(nextRefresh);
  nextRefresh = setTimeout(
    refresh,
    body.querySelector("[data-live]") ? LIVE_MILLISECONDS : IDLE_MILLISECONDS,
  );
}

async function compare() {
  const jobs = await Promise.all(ticked().map((id) => get(jobPath(id))));
  if (jobs.some(({ spec }) => !spec.criteria) && !(await agreed(byId("refit")))) return;
  byId("compare-hint").textContent = "Comparing…";
  const ids = [];
  for (const { id, spec } of jobs) ids.push(spec.criteria ? id : await runToEnd({ ...spec, criteria: true }));
  openJob((await post("v1/jobs", { kind: "loo_compare", jobs: ids })).id);
}

const complain = (refusal) => {
  byId("list-errors").textContent = refusal.faults?.[0].detail ?? refusal.message;
};

let isComparing = false;
byId("compare").addEventListener("click", async () => {
  if (isComparing) return;
  isComparing = true;
  byId("list-errors").textContent = "";
  await compare().catch(complain);
  isComparing = false;
  byId("compare-hint").textContent = hint;
});
body.addEventListener("change", allowComparing);
body.addEventListener("click", ({ target }) => {
  if (target.dataset.cancel)
    post(`${jobPath(target.dataset.cancel)}/cancel`)
      .catch(complain)
      .finally(refresh);
});
inLocalTime(body);
allowComparing();
schedule();
