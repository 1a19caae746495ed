data {
  int N;
  int J;
  int K;
  array[N] int subject;
  array[N] int word;
  vector[N] primed;
  vector[K] frequency;
  vector[N] y;
}
parameters {
  real alpha;
  vector[2] beta;
  real<lower=0> tau;
  real<lower=0, upper=10> sigma_a;
  real<lower=0, upper=10> sigma_b;
  vector[J] a;
  vector[K] b;
}
transformed parameters {
  real sigma = inv_sqrt(tau);
}
model {
  // Centred, since the data say much about each effect.
  vector[K] by_word = alpha + beta[2] * frequency + b;
  y ~ normal(beta[1] * primed + a[subject] + by_word[word], sigma);
  a ~ normal(0, sigma_a);
  b ~ normal(0, sigma_b);
  alpha ~ normal(0, 100);
  beta ~ normal(0, 100);
  tau ~ gamma(0.001, 0.001);
}
