data { int n; vector[n] y; }
parameters { real m; real<lower=0> gap; real<lower=0, upper=1> share; real<lower=0> sigma; }
model { vector[n] r = (y - m) / sigma; real g = gap / sigma; m ~ normal(0, sqrt(10)); gap ~ gamma(4, 2); share ~ beta(2, 2); sigma ~ exponential(1);
  target += n * (log1m(share) - log(sigma)) - 0.5 * dot_self(r) + sum(log1p_exp(logit(share) + g * r - 0.5 * g * g)); }
