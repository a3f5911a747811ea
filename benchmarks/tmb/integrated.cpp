// The integrated model, with its year effects as fixed effects and their three SDs as data.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(starting_ages);
  DATA_VECTOR(breeds);
  DATA_VECTOR(climate);
  DATA_MATRIX(ice);
  DATA_MATRIX(area_shares);
  DATA_MATRIX(reported);
  DATA_MATRIX(recovery);
  DATA_IVECTOR(survey_index);
  DATA_VECTOR(surveys);
  DATA_VECTOR(survey_sd);
  DATA_IVECTOR(pregnancy_index);
  DATA_MATRIX(examined);
  DATA_MATRIX(pregnant);
  DATA_IVECTOR(age_index);
  DATA_MATRIX(age_counts);
  DATA_VECTOR(sigma);
  DATA_VECTOR(cauchy_scale);
  DATA_VECTOR(gamma_shape);
  DATA_VECTOR(gamma_rate);
  DATA_VECTOR(prior_mean);
  DATA_VECTOR(prior_weight);
  DATA_IVECTOR(logged);
  PARAMETER_VECTOR(point);
  PARAMETER_MATRIX(u);

  vector<Type> p = point;
  Type nll = (u.array() * u.array()).sum() / 2;
  for (int at = 0; at < p.size(); at++) {
    if (logged(at)) p(at) = exp(point(at));
    if (cauchy_scale(at) > 0) nll += log(1 + p(at) * p(at) / (cauchy_scale(at) * cauchy_scale(at)));
    if (gamma_shape(at) > 0) nll += gamma_rate(at) * p(at) - (gamma_shape(at) - 1) * log(p(at));
    Type miss = (p(at) - prior_mean(at)) * prior_weight(at);
    nll += miss * miss / 2;
  }
  int years = u.rows(), oldest = starting_ages.size(), adult = breeds.size(), areas = ice.cols();
  Type N0 = p(0), alpha0 = p(1), alpha1 = p(2), alpha2 = p(3), beta1 = p(4), beta2 = p(5);
  Type phiF = p(6), phiS = p(7), thetaF = p(8), thetaS = p(9), zeta = p(10);
  Type deltaF = p(11), deltaS = p(12), psi2 = p(13 + areas), g0 = p(14 + areas);
  Type g1 = p(15 + areas), tau = 10 * p(16 + areas);

  vector<Type> by_age(oldest + 1), weight(oldest + 1);
  for (int age = 0; age <= oldest; age++) {
    int young = std::max(10 - age, 0), old = std::max(age - 10, 0);
    by_age(age) = alpha0 - 7 + alpha1 * young + alpha2 * (old * old);
    weight(age) = exp(-zeta * log(age + 0.5));
  }

  matrix<Type> numbers(years, oldest), rates(years, adult);
  vector<Type> n = 1e6 * N0 * starting_ages, pups(years), total(years);
  for (int year = 0; year < years; year++) {
    numbers.row(year) = n;
    Type millions = n.sum() / 1e6, crowding = pow(phiS * millions, thetaS), mothers = 0;
    Type adults = beta1 - pow(phiF * millions, thetaF) - deltaF * climate(year) + sigma(0) * u(year, 0);
    for (int at = 0; at < adult; at++) {
      int gap = adult - 1 - at;
      rates(year, at) = breeds(at) > 0 ? invlogit(adults - beta2 * (gap * gap)) : Type(0);
    }
    for (int at = 0; at < oldest; at++) mothers += n(at) * rates(year, std::min(at, adult - 1));
    pups(year) = 0.5 * 0.95 * mothers;
    total(year) = pups(year) + n.sum();

    Type h0 = exp(g0 - 7 + sigma(2) * u(year, 2)), h1 = exp(g1 - 7 + sigma(2) * u(year, 3));
    Type Z0 = h0 + exp(by_age(0) + crowding + deltaS * climate(year + 1) + sigma(1) * u(year, 1));
    for (int area = 0; area < areas; area++)
      Z0 += area_shares(year, area) * exp(8 * invlogit(p(13 + area) - psi2 * ice(year, area)) - 7);
    vector<Type> next(oldest), kills(2);
    next.setZero();
    next(0) = pups(year) * exp(-Z0);
    kills << (pups(year) - next(0)) * h0 / Z0, 0;
    for (int at = 0; at < oldest; at++) {
      Type Z = h1 + exp(by_age(at + 1) + crowding * weight(at + 1)), survivors = n(at) * exp(-Z);
      kills(1) += (n(at) - survivors) * h1 / Z;
      next(std::min(at + 1, oldest - 1)) += survivors;
    }
    for (int group = 0; group < 2; group++) {
      Type mean = recovery(year, group) * kills(group);
      nll -= dnorm(reported(year, group), mean, 0.1 * mean, true);
    }
    n = next;
  }

  for (int row = 0; row < surveys.size(); row++)
    nll -= dnorm(surveys(row), pups(survey_index(row)), survey_sd(row), true);
  for (int row = 0; row < examined.rows(); row++)
    for (int at = 0; at < examined.cols(); at++) {
      if (!(examined(row, at) > 0)) continue;
      Type rate = rates(pregnancy_index(row), adult - examined.cols() + at);
      nll -= pregnant(row, at) * log(rate) + (examined(row, at) - pregnant(row, at)) * log(1 - rate);
    }
  for (int row = 0; row < age_counts.rows(); row++) {
    vector<Type> sampled = numbers.row(age_index(row)).tail(age_counts.cols());
    sampled *= tau / sampled.sum();
    nll -= lgamma(tau) - lgamma(tau + age_counts.row(row).sum());
    for (int at = 0; at < sampled.size(); at++)
      if (age_counts(row, at) > 0) nll -= lgamma(sampled(at) + age_counts(row, at)) - lgamma(sampled(at));
  }

  ADREPORT(p);
  ADREPORT(pups);
  ADREPORT(total);
  return nll;
}
