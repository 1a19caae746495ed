data {
  int N;
  int J;
  int K;
  int L;
  array[N] int room;
  array[J] int school;
  array[K] int district;
  vector[N] x;
  array[N] int n;
  array[N] int y;
}
parameters {
  vector[2] b;
  vector<lower=0>[3] s;
  vector[J] zu;
  vector[K] zv;
  vector[L] zw;
}
model {
  vector[K] by_school = b[1] + s[2] * zv + s[3] * zw[district];
  vector[J] by_room = by_school[school] + s[1] * zu;
  y ~ binomial_logit(n, by_room[room] + b[2] * x);
  zu ~ std_normal();
  zv ~ std_normal();
  zw ~ std_normal();
  b ~ normal(0, sqrt(10));
  s ~ std_normal();
}
