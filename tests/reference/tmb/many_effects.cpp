// Poisson counts with an AR(1) process and crossed group effects, and quantities to correct.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  DATA_IVECTOR(group);
  PARAMETER(level);
  PARAMETER(rho);
  PARAMETER(log_sd);
  PARAMETER_VECTOR(x);
  PARAMETER_VECTOR(g);

  int years = x.size();
  Type objective = -dnorm(g, Type(0), Type(0.5), true).sum();
  vector<Type> mean = exp(level + x);
  for (int t = 0; t < years; t++) {
    objective -= dnorm(x(t), t ? rho * x(t - 1) : Type(0), exp(log_sd), true);
    objective -= dpois(y(t), mean(t) * exp(g(group(t))), true);
  }
  vector<Type> ratio = mean.tail(years - 5) / mean.head(years - 5);
  Type total = mean.sum(), log_total = log(total);
  ADREPORT(mean);
  ADREPORT(ratio);
  ADREPORT(total);
  ADREPORT(log_total);
  return objective;
}
