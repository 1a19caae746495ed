data { int n; array[n] int y; }
transformed data { vector[n - 1] S = cumulative_sum(to_vector(y[1:(n - 1)])); vector[n - 1] t = linspaced_vector(n - 1, 1, n - 1); real U = sum(y); }
parameters { real<lower=0> early; real<lower=0> late; }
model { early ~ gamma(2, 1); late ~ gamma(2, 1); target += log_sum_exp(S * log(early) - t * early + (U - S) * log(late) - (n - t) * late); }
