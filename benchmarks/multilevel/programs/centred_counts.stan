data {
  int N;
  int J;
  array[N] int hospital;
  vector[N] days;
  vector[N] age;
  vector[J] size;
  vector[J] teaching;
  array[N] int y;
}
transformed data {
  vector[N] exposure = log(days);
  vector[N] centred = age - mean(age);
}
parameters {
  real beta;
  vector[3] g;
  real<lower=0> tau;
  vector[J] alpha;
}
transformed parameters {
  real sigma = inv_sqrt(tau);
}
model {
  // Centred, since each hospital has dozens of events.
  y ~ poisson_log(exposure + alpha[hospital] + beta * centred);
  alpha ~ normal(g[1] + g[2] * size + g[3] * teaching, sigma);
  beta ~ normal(0, sqrt(1000));
  g ~ normal(0, sqrt(1000));
  tau ~ gamma(0.5, 0.005);
}
