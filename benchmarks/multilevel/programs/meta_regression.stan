data {
  int N;
  int J;
  array[N] int study;
  vector[N] dose;
  vector[J] blinded;
  vector[N] se;
  vector[N] y;
}
transformed data {
  vector[N] sampling_variance = square(se);
}
parameters {
  vector[3] b;
  vector<lower=0, upper=2>[2] s;
  vector[J] z;
}
model {
  vector[J] theta = b[1] + b[3] * blinded + s[2] * z;
  // Each estimate's own effect is integrated out.
  y ~ normal(theta[study] + b[2] * dose, sqrt(sampling_variance + square(s[1])));
  z ~ std_normal();
  b ~ normal(0, 100);
}
