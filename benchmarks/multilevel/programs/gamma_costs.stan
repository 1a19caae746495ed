data {
  int N;
  int J;
  int K;
  array[N] int doctor;
  array[N] int month;
  vector[N] severity;
  vector[N] cost;
}
parameters {
  vector[2] b;
  vector<lower=0>[2] s;
  real<lower=0> shape;
  vector[J] zu;
  vector[K] zv;
}
model {
  vector[J] u = s[1] * zu;
  vector[K] v = b[1] + s[2] * zv;
  cost ~ gamma(shape, exp(log(shape) - b[2] * severity - u[doctor] - v[month]));
  zu ~ std_normal();
  zv ~ std_normal();
  b ~ normal(0, 10);
  s ~ normal(0, 0.5);
  shape ~ lognormal(0, 2);
}
