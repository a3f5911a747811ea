// Tweedie catches over a field in space and time, beside a pair of correlated series that are
// observed with error.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  using namespace density;
  DATA_VECTOR(y);
  DATA_IVECTOR(gear);
  DATA_SPARSE_MATRIX(A);
  DATA_SPARSE_MATRIX(M0);
  DATA_SPARSE_MATRIX(M1);
  DATA_SPARSE_MATRIX(M2);
  DATA_ARRAY(z);
  PARAMETER_VECTOR(b);
  PARAMETER(kappa);
  PARAMETER(scale);
  PARAMETER(rho);
  PARAMETER(phi);
  PARAMETER(power);
  PARAMETER(persistence);
  PARAMETER(correlation);
  PARAMETER_ARRAY(field);   // A row for each node, and a column for each year.
  PARAMETER_ARRAY(series);  // A row for each series.

  Eigen::SparseMatrix<Type> Q = pow(kappa, 4) * M0 + Type(2) * pow(kappa, 2) * M1 + M2;
  Type total = SCALE(SEPARABLE(AR1(rho), GMRF(Q)), scale)(field);
  vector<Type> flat = field.vec();
  vector<Type> local = A * flat;
  for (int i = 0; i < y.size(); i++)
    total -= dtweedie(y(i), exp(b(gear(i)) + local(i)), phi, power, true);

  matrix<Type> R(2, 2);
  R << Type(1), correlation, correlation, Type(1);
  total += AR1(persistence, MVNORM(R))(series);
  for (int i = 0; i < z.size(); i++) total -= dnorm(z(i), series(i), Type(0.5), true);
  return total;
}
