// The posterior of benchmarks/feeding_trials.py. Prey depletion has a closed form, so no ODE is solved.
data {
  int T;
  int I;
  int D;
  array[T] int individual;
  vector[T] offered;
  vector[T] eaten;
  real sd_mean;
  vector[D] mode;
  matrix[D, D] root;
}
parameters {
  vector[D] z;
}
model {
  vector[D] u = mode + root * z;
  vector[D] theta = exp(u);
  vector[T] a = segment(theta, 5, I)[individual];
  vector[T] handling = a .* segment(theta, 5 + I, I)[individual] .* offered;
  vector[T] depletion = a - handling + lambert_w0(handling .* exp(handling - a));
  theta[1:2] ~ exponential(1);
  theta[3:4] ~ exponential(1 / sd_mean);
  target += sum(u[1:4]);
  segment(u, 5, I) ~ normal(u[1], theta[3]);
  segment(u, 5 + I, I) ~ normal(u[2], theta[4]);
  target += dot_product(eaten, log1m_exp(-depletion)) - dot_product(offered - eaten, depletion);
}
