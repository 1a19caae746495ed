data {
  int J;
  int Y;
  int P;
  array[P] int first;  // each pair of neighbours, once
  array[P] int second;
  vector[J] num;
  vector[J] spectrum;  // the eigenvalues of the adjacency matrix with its rows scaled to sum to one
  matrix[J, Y] E;
  matrix[J, Y] x;
  array[J, Y] int O;
}
transformed data {
  array[J * Y] int cases = to_array_1d(O);
  vector[J * Y] exposure = log(to_vector(E'));
  vector[J * Y] predictor = to_vector(x');
}
parameters {
  real alpha;
  real beta;
  real<lower=0, upper=0.99> rho;
  vector<lower=0>[2] s;
  vector[J] S;
  vector[Y - 1] later;
}
model {
  // Centred, since the data say much about each area and year.
  vector[Y] walk = append_row(0, later);
  vector[J] d = (S - alpha) / s[1];
  cases ~ poisson_log(exposure + beta * predictor + to_vector(rep_matrix(walk, J) + rep_matrix(S', Y)));
  target += 0.5 * sum(log1m(rho * spectrum)) - J * log(s[1]);
  target += rho * dot_product(d[first], d[second]) - 0.5 * dot_product(num, square(d));
  later ~ normal(walk[1:Y - 1], s[2]);
  alpha ~ normal(0, 10);
  beta ~ normal(0, 10);
  s ~ std_normal();
}
