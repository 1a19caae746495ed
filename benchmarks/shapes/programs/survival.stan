data { int n; int T; array[n] int first; vector[n] x; array[n, T] int y; }
transformed data { vector[n] lived; array[n] int left; int hits = 0;
  for (i in 1:n) { int last = first[i]; for (t in 1:T) if (y[i, t]) last = t; lived[i] = last - first[i]; left[i] = T - last; hits += sum(y[i]) - 1; }
  vector[n] L = to_vector(left); real misses = sum(lived) - hits; }
parameters { vector[2] a; real<lower=0, upper=1> p; }
model { vector[n] phi = inv_logit(a[1] + a[2] * x); vector[n] r = phi * (1 - p); vector[n] gone = exp(L .* log(r)); a ~ normal(0, 2);
  target += dot_product(lived, log(phi)) + hits * log(p) + misses * log1m(p) + sum(log((1 - phi) .* (1 - gone) ./ (1 - r) + gone)); }
