data {
  int N;
  int J;
  int P;
  array[N] int brood;
  matrix[N, P] X;
  array[N] int ticks;
}
parameters {
  real b0;
  vector[P] b;
  vector<lower=0, upper=10>[2] s;
  vector[N] ze;
  vector[J] zu;
}
model {
  vector[J] u = b0 + s[2] * zu;
  ticks ~ poisson_log_glm(X, u[brood] + s[1] * ze, b);
  ze ~ std_normal();
  zu ~ std_normal();
  b0 ~ normal(0, 10);
  b ~ normal(0, 10);
}
