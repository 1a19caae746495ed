data {
  int N;
  int J;
  array[N] int site;
  vector[N] grazing;
  vector[N] cover;
}
parameters {
  vector[2] b;
  vector<lower=0>[2] s;
  real<lower=0> kappa;
  vector[J] a;
  vector[J] z;
}
model {
  // The data say much about a site's intercept, and little about its slope.
  vector[J] g = b[2] + s[2] * z;
  vector[N] shape = kappa * inv_logit(a[site] + g[site] .* grazing);
  cover ~ beta(shape, kappa - shape);
  a ~ normal(b[1], s[1]);
  z ~ std_normal();
  b ~ normal(0, sqrt(10));
  s ~ cauchy(0, 1);
  kappa ~ gamma(0.1, 0.01);
}
