data {
  int N;
  int J;
  int P;
  array[N] int plot;
  matrix[N, P] X;
  array[N] int y;
}
parameters {
  vector[P] beta;
  real<lower=0> s;
  real<lower=0> r;
  vector[J] z;
}
model {
  vector[J] u = s * z;
  y ~ neg_binomial_2_log_glm(X, u[plot], beta, r);
  z ~ std_normal();
  beta ~ student_t(3, 0, 2.5);
  s ~ student_t(3, 0, 1);
  r ~ gamma(2, 0.1);
}
