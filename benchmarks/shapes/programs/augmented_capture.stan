data { int M; int J; array[M] int y; }
transformed data { int K = 0; for (i in 1:M) K += y[i] > 0; }
parameters { real<lower=0, upper=1> omega; real mu; real<lower=0> sigma; vector[M] u; }
model { vector[M] e = mu + sigma * u; u ~ std_normal(); mu ~ normal(0, sqrt(2)); sigma ~ exponential(1); y[1:K] ~ binomial_logit(J, e[1:K]);
  target += K * log(omega) + sum(log(1 - omega + omega * exp(-J * log1p_exp(e[(K + 1):M])))); }
