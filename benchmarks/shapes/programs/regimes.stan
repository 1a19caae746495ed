data { int T; vector[T] y; vector[3] centre; vector[3] ones; }
parameters { vector<offset=centre, multiplier=0.25>[3] mu; real<lower=0> sigma; array[3] simplex[3] G; }
model { matrix[3, T] fit; matrix[3, 3] P; vector[T] c; vector[3] f; for (k in 1:3) { fit[k] = exp(-0.5 * square((y' - mu[k]) / sigma)); P[:, k] = G[k]; }
  f = fit[:, 1]; c[1] = sum(f); for (t in 2:T) { f = (P * f) .* fit[:, t] / c[t - 1]; c[t] = sum(f); }
  mu ~ normal(centre, 0.25); sigma ~ exponential(1); target += sum(log(c)) - T * log(sigma); }
