data { int T; vector[T] y; }
parameters { real<lower=0> base; real<lower=0, upper=1> arch; real<lower=0, upper=1> carry; }
model { vector[T] v; v[1] = 1; for (t in 2:T) v[t] = base + arch * square(y[t - 1]) + carry * v[t - 1]; base ~ exponential(1); y[2:T] ~ normal(0, sqrt(v[2:T])); }
