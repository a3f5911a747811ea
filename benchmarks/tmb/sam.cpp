// A state-space assessment by age, as the peer in random_effects.py.
// The steps of log F have one correlation, so their density needs no matrix.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(M);
  DATA_MATRIX(maturity);
  DATA_MATRIX(weight);
  DATA_MATRIX(prop_F);
  DATA_MATRIX(prop_M);
  DATA_IVECTOR(key_F);
  DATA_IVECTOR(key_sd_N);
  DATA_IMATRIX(key_q);
  DATA_IMATRIX(key_sd_obs);
  DATA_IVECTOR(fleet_type);
  DATA_VECTOR(sample_time);
  DATA_IVECTOR(fleet);
  DATA_IVECTOR(year);
  DATA_IVECTOR(age);
  DATA_VECTOR(obs);
  PARAMETER_VECTOR(log_q);
  PARAMETER(log_sd_F);
  PARAMETER_VECTOR(log_sd_N);
  PARAMETER_VECTOR(log_sd_obs);
  PARAMETER(rec_log_a);
  PARAMETER(rec_log_b);
  PARAMETER(rho);
  PARAMETER_MATRIX(log_N);
  PARAMETER_MATRIX(log_F);

  int years = log_N.rows(), ages = log_N.cols(), states = log_F.cols();
  matrix<Type> F(years, ages), Z(years, ages);
  for (int t = 0; t < years; t++) {
    for (int a = 0; a < ages; a++) {
      F(t, a) = exp(log_F(t, key_F(a)));
      Z(t, a) = F(t, a) + M(t, a);
    }
  }

  vector<Type> per_sd_N = exp(-log_sd_N), per_sd_obs = exp(-log_sd_obs);
  Type total = 0, squares = 0, squared_sums = 0, b = exp(rec_log_b);
  for (int t = 1; t < years; t++) {
    Type sum = 0, spawners = 0;
    for (int k = 0; k < states; k++) {
      Type step = log_F(t, k) - log_F(t - 1, k);
      sum += step;
      squares += step * step;
    }
    squared_sums += sum * sum;
    int s = t - 1;
    for (int a = 0; a < ages; a++) {
      Type before = F(s, a) * prop_F(s, a) + M(s, a) * prop_M(s, a);
      if (maturity(s, a) > 0) spawners += exp(log_N(s, a) - before) * (maturity(s, a) * weight(s, a));
    }
    for (int a = 0; a < ages; a++) {
      Type mean = a ? log_N(s, a - 1) - Z(s, a - 1) : rec_log_a + log(spawners / (1 + b * spawners));
      if (a == ages - 1) mean = log(exp(mean) + exp(log_N(s, a) - Z(s, a)));
      Type miss = (log_N(t, a) - mean) * per_sd_N(key_sd_N(a));
      total += miss * miss / 2 + log_sd_N(key_sd_N(a));
    }
  }
  Type common = 1 + Type(states - 1) * rho;
  total += (squares - rho / common * squared_sums) * exp(-2 * log_sd_F) / (2 * (1 - rho));
  total += Type(years - 1) * (Type(states) * log_sd_F + (Type(states - 1) * log(1 - rho) + log(common)) / 2);

  for (int i = 0; i < obs.size(); i++) {
    int f = fleet(i), t = year(i), a = age(i), key = key_sd_obs(f, a);
    Type mean = log_N(t, a);
    if (fleet_type(f) == 0) {
      mean += log_F(t, key_F(a)) + log((1 - exp(-Z(t, a))) / Z(t, a));
    } else {
      mean += log_q(key_q(f, a)) - Z(t, a) * sample_time(f);
    }
    Type miss = (log(obs(i)) - mean) * per_sd_obs(key);
    total += miss * miss / 2 + log_sd_obs(key);
  }
  return total;
}
