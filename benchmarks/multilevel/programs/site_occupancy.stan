data {
  int N;
  int J;
  int Y;
  int V;
  int S;
  array[N] int site;
  array[N] int year;
  array[S] int seen;  // the rows with a detection
  array[N - S] int unseen;
  vector[J] forest;
  matrix[N, V] wind;
  matrix[N, V] y;
}
transformed data {
  real detections = sum(y);
  real wind_at_detections = sum(y .* wind);
  vector[V] ones = rep_vector(1, V);
}
parameters {
  vector[2] a;
  vector[2] b;
  vector<lower=0, upper=5>[2] s;
  vector[J] zu;
  vector[Y] zv;
}
model {
  vector[J] u = b[1] + b[2] * forest + s[1] * zu;
  vector[Y] v = s[2] * zv;
  vector[N] eta = u[site] + v[year];
  // The log odds of being present and missed at every visit, against being absent.
  vector[N] missed = eta - log1p_exp(a[1] + a[2] * wind) * ones;
  target += sum(missed[seen]) + sum(log1p_exp(missed[unseen])) - sum(log1p_exp(eta));
  // A detection, in place of a miss, adds its log odds.
  target += a[1] * detections + a[2] * wind_at_detections;
  zu ~ std_normal();
  zv ~ std_normal();
  a ~ logistic(0, 1);
  b ~ logistic(0, 1);
}
