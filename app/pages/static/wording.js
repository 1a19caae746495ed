// What the form calls things. A field that is not here takes its name and description from its schema.

export const KINDS = {
  sample: "Draw from a model's posterior.",
  compare: "Run several samplers on one model, and see which mixes best.",
  evidence: "Estimate each candidate model's marginal likelihood.",
  optimize: "Find the best-fitting values, without sampling.",
  simulate: "Make data from a model, at values that you give or from its prior.",
  calibrate: "Check that a sampler recovers values drawn from the prior.",
  predict: "Predict new outcomes from a finished job, without fitting again.",
  loo_compare: "Rank finished jobs by how well they predict observations that are left out.",
  diagnose: "Check and summarise the draws of another sampler.",
  matrix: "Factorise a matrix, solve a system, or find norms or eigenvalues.",
};

export const PROPOSALS = {
  auto: ["Automatic", "The most efficient sampler for the model."],
  gibbs: ["Gibbs", "Draws each parameter in turn, given the others."],
  independence: ["Independence", "Proposes values that ignore the present one."],
  random_walk: ["Random walk", "Proposes a step from the present value."],
  hybrid: ["Hybrid", "A step in the shape, and an exact draw of the rate."],
  slice: ["Slice", "Needs no tuning, and moves one parameter at a time."],
  nuts: ["NUTS", "Follows the gradient, as Stan does."],
};

/** A title, a hint, and what stands in an empty box. By `kind.name` or `parent.name`, or else by name. */
export const FIELDS = {
  label: ["Label", "A name for the job in lists and reports."],
  "candidates.label": ["Name", "What the result calls this candidate."],
  chains: ["Chains", "Separate runs from different starts. They should agree."],
  iterations: ["Iterations", "Steps of each chain after burn-in.", "up to 10,000"],
  burn_in: ["Burn-in", "First steps, used to tune the sampler and then set aside."],
  thin: ["Thin", "Keep one draw in this many, to save space."],
  seed: ["Seed", "The same seed gives the same draws.", "random"],
  proposal: ["Sampler"],
  proposals: ["Samplers to compare"],
  criteria: ["Compute LOO, WAIC and DIC", "For comparing models. It takes about twice as long."],
  monitor: ["Parameters to store", "Names, such as a, b[2]."],
  init: ["Starting values", 'As JSON, such as {"a": 0.5}; or a list with one for each chain.', "dispersed"],
  inits: ["Starts to compare", 'As JSON, such as [{"a": 0.2}, {"a": 0.8}]. Each sampler runs from each.'],
  interval: ["Interval", "The probability that each credible interval holds."],
  until: ["Keep sampling until", "Fill in any of these, and the job goes on until it meets them."],
  ess: ["Effective sample size"],
  rhat: ["R-hat under"],
  max_iterations: ["At most, iterations", ""],
  max_seconds: ["At most, seconds"],
  scale: ["Scale", "The size of the step, or auto to tune it in burn-in."],
  operation: ["What to compute"],
  space: ["Space", "Unconstrained walks on logs and logits."],
  covariance: ["Covariance", "The shape of the step."],
  target_acceptance: ["Target acceptance"],
  parameterization: ["Parameterisation", "For the nested normal model only."],
  means: ["Means", "Two numbers."],
  sds: ["Standard deviations", "Two numbers."],
  variances: ["Known variances"],
  center: ["Centre the predictors"],
  allow_no_change: ["Allow no change"],
  parameters: ["True values", 'As JSON, such as {"a": 0.5}. Those left out are drawn from their prior.'],
  steps: ["Show the steps", "For the LU factorisation of a small matrix."],
  "evidence.iterations": ["Iterations", "At each temperature, shared among the chains.", "automatic"],
  "evidence.burn_in": ["Burn-in", "At each temperature, in each chain.", "automatic"],
  "evidence.chains": ["Chains", "For a BUGS candidate; a built-in model needs only one."],
  "calibrate.iterations": ["Iterations", "Steps of each chain after burn-in, in each replication.", "1,000"],
  "diagnose.burn_in": ["Burn-in", "Draws to leave out at the start of each chain."],
  "optimize.init": ["Starting values", 'Where the search starts, as JSON, such as {"a": 0.5}.'],
  "predict.thin": ["Thin", "Use one of the job's draws in this many."],
  "predict.monitor": ["Report", "Names to report in place of the predicted outcomes."],
  temperatures: [
    "Temperatures",
    "How many steps lead from the prior to the posterior, or a list from 0 to 1.",
    "automatic",
  ],
  encoding: ["Encoding", "Such as utf-8 or cp1252."],
};

/** Settings that stay folded until they are wanted. */
export const FURTHER = ["init", "monitor", "interval", "until", "power", "level", "keep", "redraw"];
