// A job's page: watching it run, and what can be done with it.

import { address, get, jobPath, post, request } from "./api.js";
import { byId, pause } from "./dom.js";
import { showFigures } from "./figures.js";
import { count } from "./notation.js";
import { makeSortable } from "./tables.js";
import { showTraces } from "./traces.js";

const [FIRST_PAUSE, LONGEST_PAUSE] = [100, 800];
/** Waiting this many times as long as a reply took keeps the watching of a large job cheap. */
const PATIENCE = 5;
const job = byId("job").dataset;

async function watch() {
  for (let wait = FIRST_PAUSE; ; wait = Math.min(2 * wait, LONGEST_PAUSE)) {
    const asked = performance.now();
    try {
      const live = await get(`home/jobs/${job.id}/live?traces=${!document.hidden}`);
      if (live.done) return location.reload();
      showProgress(live);
      byId("job-errors").textContent = "";
    } catch (refusal) {
      if (refusal.status === 404) return location.reload();
      byId("job-errors").textContent = "The service is not answering; trying again.";
    }
    await pause(Math.max(wait, Math.min(PATIENCE * (performance.now() - asked), 5000)));
  }
}

function showProgress({ words, remark, progress, traces }) {
  if (byId("phase").textContent !== words) byId("phase").textContent = words;
  byId("progress").value = progress;
  byId("time-left").textContent = [`${Math.floor(100 * progress)}% done`, remark].filter(Boolean).join(", ");
  if (traces) showTraces(traces);
}

/** Runs the dialog's action once at a time, and shows a refusal in the dialog. */
function onConfirm(dialog, action) {
  const confirm = dialog?.querySelector("button");
  dialog?.addEventListener("submit", async (event) => {
    event.preventDefault();
    confirm.disabled = true;
    try {
      await action();
    } catch (refusal) {
      dialog.querySelector(".errors").textContent = refusal.faults[0].detail;
      confirm.disabled = false;
    }
  });
}

onConfirm(byId("extend"), async () => {
  await post(`${jobPath(job.id)}/extend`, { iterations: count(byId("iterations").value) });
  location.reload();
});
onConfirm(byId("delete"), async () => {
  await request(jobPath(job.id), { method: "DELETE" });
  location.replace(address("jobs"));
});
byId("cancel")?.addEventListener("click", () =>
  post(`${jobPath(job.id)}/cancel`).then(
    () => location.reload(),
    (refusal) => {
      byId("job-errors").textContent = refusal.message;
    },
  ),
);
document.addEventListener("click", ({ target }) => {
  if (target.dataset.opens) byId(target.dataset.opens).showModal();
  if ("closes" in target.dataset) target.closest("dialog").close();
});

for (const table of document.querySelectorAll("table[data-list]")) makeSortable(table);
if (byId("figures")) showFigures(job);
if ("live" in job) watch();
