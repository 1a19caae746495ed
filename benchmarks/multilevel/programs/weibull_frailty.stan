data {
  int N;
  int J;
  array[N] int centre;
  vector[N] treated;
  vector[N] age;
  vector[N] censored;
  vector[N] followed;  // until the event or the limit, whichever came first
}
transformed data {
  vector[N] event = 1 - censored;
  vector[N] log_time = log(followed);
  real events = sum(event);
  real event_log_times = dot_product(event, log_time);
}
parameters {
  vector[3] b;
  real<lower=0> shape;
  real<lower=0, upper=5> s;
  vector[J] z;
}
model {
  vector[J] u = b[1] + s * z;
  vector[N] log_cumulative = u[centre] + b[2] * treated + b[3] * age + shape * log_time;
  // The log hazard of each event, less everyone's cumulative hazard.
  target += events * log(shape) + dot_product(event, log_cumulative) - event_log_times;
  target += -sum(exp(log_cumulative));
  z ~ std_normal();
  b ~ normal(0, 10);
  shape ~ gamma(1, 0.1);
}
