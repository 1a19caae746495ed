data { int M; int J; vector[M] x; matrix[M, J] w; array[M, J] int y; }
transformed data { matrix[M, J] Y = to_matrix(y); int K = 0; for (i in 1:M) K += sum(y[i]) > 0;
  array[K] int seen; array[M - K] int unseen; { int s = 1; int u = 1; for (i in 1:M) if (sum(y[i]) > 0) { seen[s] = i; s += 1; } else { unseen[u] = i; u += 1; } } }
parameters { vector[2] a; vector[2] b; }
model { matrix[M, J] d = b[1] + b[2] * w; vector[M] e = a[1] + a[2] * x; vector[M] on = e + (Y .* d - log1p_exp(d)) * rep_vector(1, J);
  a ~ normal(0, 2); b ~ normal(0, 2); target += sum(on[seen]) + sum(log1p_exp(on[unseen])) - sum(log1p_exp(e)); }
