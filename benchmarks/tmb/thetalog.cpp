// A theta-logistic population seen with error, as the peer in random_effects.py.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  PARAMETER(log_r);
  PARAMETER(log_theta);
  PARAMETER(log_K);
  PARAMETER(log_Q);
  PARAMETER(log_R);
  PARAMETER_VECTOR(x);

  int years = x.size();
  Type r = exp(log_r), theta = exp(log_theta), shocks = 0;
  for (int t = 1; t < years; t++) {
    Type shock = x(t) - x(t - 1) - r * (1 - exp(theta * (x(t - 1) - log_K)));
    shocks += shock * shock;
  }
  Type errors = ((y - x) * (y - x)).sum();
  return (shocks * exp(-log_Q) + Type(years - 1) * log_Q + errors * exp(-log_R) +
          Type(years) * log_R) / 2;
}
