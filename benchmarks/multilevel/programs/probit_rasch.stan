data {
  int J;
  int K;
  vector[J] x;
  matrix[J, K] Y;
}
transformed data {
  vector[J * K] signs = 2 * to_vector(Y) - 1;
}
parameters {
  real slope;
  real centre;
  vector<lower=0>[2] prec;
  vector[J] ability;
  vector[K] difficulty;
}
transformed parameters {
  vector[2] s = inv_sqrt(prec);
}
model {
  // Centred, since the data say much about each effect.
  target += std_normal_lcdf(signs .* to_vector(rep_matrix(ability, K) - rep_matrix(difficulty', J)) | );
  ability ~ normal(slope * x, s[1]);
  difficulty ~ normal(centre, s[2]);
  slope ~ normal(0, 2);
  centre ~ normal(0, 2);
  prec ~ gamma(1, 0.5);
}
