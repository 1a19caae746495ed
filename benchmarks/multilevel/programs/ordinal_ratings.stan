data {
  int N;
  int J;
  int K;
  array[N] int patient;
  vector[N] x;
  vector[J] treated;
  array[N] int y;
}
parameters {
  vector[2] b;
  ordered[K - 1] kappa;
  real<lower=0> s;
  vector[J] z;
}
model {
  vector[J] u = b[2] * treated + s * z;
  y ~ ordered_logistic(b[1] * x + u[patient], kappa);
  z ~ std_normal();
  kappa[1] ~ normal(0, 5);
  // The gaps are linear in the cutpoints, so there is no Jacobian.
  target += exponential_lpdf(kappa[2:K - 1] - kappa[1:K - 2] | 0.5);
  b ~ normal(0, 5);
  s ~ normal(0, 2);
}
