// Logistic growth with a random final size for each tree, as the peer in random_effects.py.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(y);
  DATA_VECTOR(t);
  PARAMETER_VECTOR(beta);
  PARAMETER(log_sigma);
  PARAMETER(log_sigma_u);
  PARAMETER_VECTOR(u);

  vector<Type> grown = 1 / (1 + exp((726 + beta(1) - t) / (356 + beta(2))));
  Type squares = 0, sigma = exp(log_sigma), sigma_u = exp(log_sigma_u);
  for (int tree = 0; tree < y.rows(); tree++) {
    Type size = 192 + beta(0) + u(tree);
    for (int age = 0; age < y.cols(); age++) {
      Type miss = y(tree, age) - size * grown(age);
      squares += miss * miss;
    }
  }
  ADREPORT(sigma);
  ADREPORT(sigma_u);
  return (squares / (sigma * sigma) + (u * u).sum() / (sigma_u * sigma_u)) / 2 +
         Type(y.size()) * log_sigma + Type(u.size()) * log_sigma_u;
}
