data { int M; int T; int J; array[M, T] int y; }
transformed data { matrix[M, T] Y = to_matrix(y); matrix[M, T] none; for (i in 1:M) for (t in 1:T) none[i, t] = y[i, t] == 0; real S = sum(Y); }
parameters { real<lower=0, upper=1> psi; real<lower=0, upper=1> phi; real<lower=0, upper=1> gamma; real<lower=0, upper=1> p; }
model { real miss = (1 - p) ^ J; vector[M] on = rep_vector(psi * miss, M); vector[M] off = (1 - psi) * none[:, 1];
  for (t in 2:T) { vector[M] next = (on * phi + off * gamma) * miss; off = (on * (1 - phi) + off * (1 - gamma)) .* none[:, t]; on = next; }
  target += sum(log(on + off)) + S * logit(p); }
