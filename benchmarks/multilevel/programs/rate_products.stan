data {
  int N;
  int J;
  int K;
  array[N] int area;
  array[N] int make;
  vector[N] young;
  vector[N] years;
  array[N] int claims;
}
transformed data {
  vector[N] exposure = log(years);
}
parameters {
  real<lower=0> base;
  real<lower=0> ratio;
  vector<lower=0, upper=5>[2] s;
  vector[J] zu;
  vector[K] zv;
}
model {
  vector[J] u = log(base) + s[1] * zu;
  vector[K] v = s[2] * zv;
  claims ~ poisson_log(exposure + u[area] + v[make] + log(ratio) * young);
  zu ~ std_normal();
  zv ~ std_normal();
  base ~ gamma(1, 1);
  ratio ~ lognormal(0, 1);
}
