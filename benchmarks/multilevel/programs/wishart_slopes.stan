data {
  int J;
  int K;
  vector[K] time;
  vector[J] treated;
  matrix[2, 2] R;
  matrix[J, K] Y;
}
transformed data {
  vector[J * K] y = to_vector(Y);
  matrix[2, K] design = append_row(rep_row_vector(1, K), time');
}
parameters {
  vector[2] mu;
  real effect;
  real<lower=0> tau;
  cov_matrix[2] Sigma;
  matrix[J, 2] z;
}
transformed parameters {
  real sigma = inv_sqrt(tau);
}
model {
  matrix[J, 2] u = z * cholesky_decompose(Sigma)';
  matrix[J, 2] lines = append_col(mu[1] + col(u, 1), mu[2] + effect * treated + col(u, 2));
  y ~ normal(to_vector(lines * design), sigma);
  to_vector(z) ~ std_normal();
  // The inverse of BUGS's dwish(R, 3).
  Sigma ~ inv_wishart(3, R);
  mu ~ normal(0, sqrt(1000));
  effect ~ normal(0, sqrt(1000));
  tau ~ gamma(0.01, 0.01);
}
generated quantities {
  vector[2] s = sqrt(diagonal(Sigma));
  real rho = Sigma[1, 2] / (s[1] * s[2]);
}
