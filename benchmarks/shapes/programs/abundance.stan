data { int M; int J; vector[M] x; array[M, J] int y; }
transformed data { int K = 50; matrix[M, K] C; vector[M] low; real S = 0; row_vector[K] k = linspaced_row_vector(K, 0, K - 1);
  for (i in 1:M) { low[i] = max(y[i]); S += sum(y[i]); for (n in 1:K) { int N = max(y[i]) + n - 1; C[i, n] = -lgamma(N + 1); for (j in 1:J) C[i, n] += lchoose(N, y[i, j]); } } }
parameters { vector[2] a; real<lower=0, upper=1> p; }
model { vector[M] e = a[1] + a[2] * x; vector[M] s = e + J * log1m(p); a ~ normal(0, 2);
  target += sum(log(exp(C + s * k) * rep_vector(1, K))) + dot_product(s, low) - sum(exp(e)) + S * logit(p); }
