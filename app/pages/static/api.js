// Talking to the service, under whatever path a proxy has put it.

export const address = (path) => new URL(`../../${path}`, import.meta.url).href;

export class Refusal extends Error {
  constructor(status, { detail, errors = [] }) {
    super(detail);
    this.status = status;
    this.faults = errors.length ? errors : [{ pointer: "", detail }];
  }
}

/** The response, if it is a success. Throws a `Refusal` otherwise. */
export async function request(path, settings) {
  const response = await fetch(address(path), settings).catch(() => {
    throw new Refusal(0, { detail: "The service did not answer." });
  });
  if (response.ok) return response;
  if (response.status === 401) location.reload(); // which asks for the key
  const unexplained = { detail: `The service answered with status ${response.status}.` };
  throw new Refusal(response.status, await response.json().catch(() => unexplained));
}

export const get = async (path) => (await request(path)).json();

/** Text and files are sent as they are, and anything else as JSON. */
export async function post(path, content) {
  const isRaw = typeof content === "string" || content instanceof Blob;
  return (await request(path, { method: "POST", body: isRaw ? content : JSON.stringify(content) })).json();
}

export const jobPath = (id) => `v1/jobs/${encodeURIComponent(id)}`;

/** Runs a spec to its end, and returns the job's id. */
export async function runToEnd(spec) {
  let job = await post("v1/jobs?wait=20", spec);
  while (!job.done) job = await get(`${jobPath(job.id)}?wait=20`);
  if (job.status === "succeeded") return job.id;
  const reason = job.error ? `failed: ${job.error.message}` : "was cancelled";
  throw new Refusal(0, { detail: `The job ${job.label ?? job.id} ${reason}.` });
}

export const openJob = (id) => location.assign(address(`jobs/${id}`));
