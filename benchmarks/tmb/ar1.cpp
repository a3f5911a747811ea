// Poisson counts whose log mean is an AR(1) process, as the peer in random_effects.py.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(count);
  PARAMETER(level);
  PARAMETER(rho);
  PARAMETER(log_sd);
  PARAMETER_VECTOR(x);

  Type squares = x(0) * x(0), counts = 0;
  for (int t = 1; t < x.size(); t++) {
    Type shock = x(t) - rho * x(t - 1);
    squares += shock * shock;
  }
  for (int t = 0; t < x.size(); t++) {
    Type log_mean = level + x(t);
    counts += exp(log_mean) - count(t) * log_mean;
  }
  return counts + squares * exp(Type(-2) * log_sd) / 2 + Type(x.size()) * log_sd;
}
