// Poisson counts on a lattice with a separable AR(1) field, as the peer in random_effects.py.
// The innovations are written out and the constants left out, which shortens the tape.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(N);
  PARAMETER(t_phi1);
  PARAMETER(t_phi2);
  PARAMETER_MATRIX(eta);

  int rows = eta.rows(), columns = eta.cols();
  Type down = tanh(t_phi1), across = tanh(t_phi2);
  Type variance_down = 1 - down * down, variance_across = 1 - across * across;
  vector<Type> left(rows);
  Type squares[2][2] = {{0, 0}, {0, 0}}, counts = 0;
  for (int j = 0; j < columns; j++) {
    for (int i = 0; i < rows; i++) {
      Type own = i ? eta(i, j) - down * eta(i - 1, j) : eta(i, j);
      Type shock = j ? own - across * left(i) : own;
      left(i) = own;
      squares[i > 0][j > 0] += shock * shock;
      counts += exp(eta(i, j)) - N(i, j) * eta(i, j);
    }
  }
  Type first_column = squares[0][0] + squares[1][0] / variance_down;
  Type others = (squares[0][1] + squares[1][1] / variance_down) / variance_across;
  Type logdet = Type(columns * (rows - 1)) * log(variance_down) +
                Type(rows * (columns - 1)) * log(variance_across);
  return counts + (first_column + others + logdet) / 2;
}
