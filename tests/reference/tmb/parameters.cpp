// A Poisson regression with a random intercept for each group, and a vector of length zero.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  DATA_MATRIX(X);
  DATA_IVECTOR(group);
  PARAMETER_VECTOR(beta);
  PARAMETER_VECTOR(unused);
  PARAMETER(log_sd);
  PARAMETER_VECTOR(u);

  vector<Type> log_rate = X * beta;
  Type total = unused.sum() - dnorm(u, Type(0), exp(log_sd), true).sum();
  for (int row = 0; row < y.size(); row++) {
    total -= dpois(y(row), exp(log_rate(row) + u(group(row))), true);
  }
  ADREPORT(beta);
  ADREPORT(u);
  return total;
}
