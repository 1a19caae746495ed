data {
  int N;
  int K;
  int S;
  array[S] int seen;  // the missing outcomes add nothing to the posterior
  matrix[N, K] B;
  vector[S] y_seen;
}
transformed data {
  matrix[S, K] basis = B[seen];
}
parameters {
  vector[K] theta;
  real<lower=0> tau_theta;
  real<lower=0> sigma;
  real<lower=0> nu;
}
transformed parameters {
  real s = inv_sqrt(tau_theta);
}
model {
  // Centred: the data pin the curve down, which would tie all its innovations together.
  y_seen ~ student_t(nu, basis * theta, sigma);
  theta[1:2] ~ normal(0, 10);
  theta[3:K] ~ normal(2 * theta[2:K - 1] - theta[1:K - 2], s);
  tau_theta ~ gamma(1, 0.005);
  sigma ~ exponential(1);
  nu ~ gamma(2, 0.1);
}
