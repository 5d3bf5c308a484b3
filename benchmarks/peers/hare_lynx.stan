// The three posteriors of posteriors.py, in one program so that it is compiled once.
functions {
  vector lotka_volterra(real t, vector y, vector p) {
    return [(p[1] - p[2] * y[2]) * y[1], (p[4] * y[1] - p[3]) * y[2]]';
  }
  // p is r, K, kappa, chi, d, c
  vector limit(real t, vector y, vector p) {
    real eaten = p[3] * y[1] * y[2] / (1 + p[4] * p[3] * y[1]);
    return [p[1] * y[1] * (1 - y[1] / p[2]) - eaten, p[6] * eaten - p[5] * y[2]]';
  }
  vector switching(real t, vector y, vector p, real epsilon, real mu_P) {
    real eta = p[6] / p[4];
    real eaten = p[3] * y[1] * y[2];
    real flow = (p[4] * eaten - y[3]) / epsilon;
    return [p[1] * y[1] * (1 - y[1] / p[2]) - eaten,
            -(mu_P + eta) * y[2] - flow,
            -mu_P * y[3] + flow + (eta + mu_P - p[5]) * (y[2] + y[3])]';
  }
}
data {
  int<lower=1, upper=3> problem;  // posteriordb, limit, epsilon
  int T;
  int D;
  array[T] real times;
  array[T] vector[2] counts;
  vector[D] mode;
  matrix[D, D] root;
  vector[7] centres;
  vector[7] spreads;
  real rtol;
  real epsilon;
  real mu_P;
}
transformed data {
  real atol = rtol * 1e-3;
  array[T - 1] real later = times[2:];
  vector[2] first = counts[1];
}
parameters {
  vector[D] z;
}
model {
  vector[D] u = mode + root * z;
  vector[D] theta = exp(u);
  if (problem == 1) {
    array[T - 1] vector[2] y = ode_rk45_tol(lotka_volterra, theta[5:6], 0, later, rtol, atol, 5000, theta[1:4]);
    target += normal_lupdf(theta[1:4] | [1, 0.05, 1, 0.05]', [0.5, 0.05, 0.5, 0.05]') + sum(u[1:4]);
    target += normal_lupdf(u[5:8] | [log(10), log(10), -1, -1]', 1);
    for (k in 1:2) {
      target += lognormal_lupdf(first[k] | u[4 + k], theta[6 + k]);
      target += lognormal_lupdf(counts[2:, k] | log(y[:, k]), theta[6 + k]);
    }
  } else if (problem == 2) {
    array[T - 1] vector[2] y = ode_rk45_tol(limit, first, 0, later, rtol, atol, 5000, theta[1:6]);
    target += normal_lupdf(u | centres, spreads) - 2 * u[7];  // the first row is met exactly
    for (k in 1:2) target += normal_lupdf(counts[2:, k] | y[:, k], theta[7]);
  } else {
    array[6] int plain = {1, 2, 3, 5, 6, 7};
    vector[6] p = theta[1:6];
    p[4] = p[6] / (1 + 7 * inv_logit(u[4]) - mu_P + p[5]);
    real handling = p[4] * p[3] * first[1];
    vector[3] start = [first[1], first[2] / (1 + handling), first[2] * handling / (1 + handling)]';
    array[T - 1] vector[3] y = ode_bdf_tol(switching, start, 0, later, rtol, atol, 5000, p, epsilon, mu_P);
    target += normal_lupdf(u[plain] | centres[plain], spreads[plain]) + logistic_lupdf(u[4] | 0, 1) - 2 * u[7];
    target += normal_lupdf(counts[2:, 1] | y[:, 1], theta[7]);
    target += normal_lupdf(counts[2:, 2] | to_vector(y[:, 2]) + to_vector(y[:, 3]), theta[7]);
  }
}
