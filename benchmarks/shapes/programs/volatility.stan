data { int T; vector[T] y; }
parameters { real mu; real<lower=0, upper=1> phi; real<lower=0> sigma; vector[T] u; }
model { vector[T] h = u * sigma; h[1] /= sqrt(1 - phi * phi); for (t in 2:T) h[t] += phi * h[t - 1];
  u ~ std_normal(); mu ~ normal(0, sqrt(10)); phi ~ beta(20, 1.5); sigma ~ exponential(2); y ~ normal(0, exp((mu + h) / 2)); }
