// The wgharp model for TMB, as the peer in benchmarks. It runs as many years as it is given,
// and reports only if they reach past the horizon.
#include <TMB.hpp>

#include "floor.hpp"

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(pup_catch);
  DATA_VECTOR(one_plus_catch);
  DATA_VECTOR(fecundity);
  DATA_MATRIX(ogive);
  DATA_IVECTOR(survey_index);
  DATA_VECTOR(survey_se);
  DATA_VECTOR(surveys);
  DATA_UPDATE(surveys);  // New draws reuse the tape.
  DATA_VECTOR(prior_mean);
  DATA_VECTOR(prior_sd);
  DATA_INTEGER(now);
  DATA_INTEGER(horizon);
  DATA_VECTOR(centre);  // log K, M and M0 are centre + axes * step.
  DATA_MATRIX(axes);
  PARAMETER_VECTOR(step);

  vector<Type> theta = centre + axes * step;
  theta(0) = exp(theta(0));
  Type s = exp(-theta(1)), s0 = exp(-theta(2));
  int years = fecundity.size(), ages = ogive.cols();

  vector<Type> N(ages), pups(years), one_plus(years);
  Type alive = theta(0), older = alive;
  for (int a = 0; a < ages - 1; a++) {
    N(a) = older * (Type(1) - s);
    older *= s;
  }
  N(ages - 1) = older;

  Type objective = 0;
  for (int t = 0; t < years; t++) {
    Type left = floored(alive - one_plus_catch(t));
    one_plus(t) = left + one_plus_catch(t);
    Type mature = 0;
    for (int a = 0; a < ages; a++) mature += ogive(t, a) * N(a);
    Type pups_left = floored(fecundity(t) / 2 * mature * one_plus(t) / alive - pup_catch(t));
    pups(t) = pups_left + pup_catch(t);
    if (t < now) {
      Type gap = one_plus(t) - Type(10000);
      objective += CppAD::CondExpLt(gap, Type(0), Type(0.004) * gap * gap, Type(0));
    }
    Type survival = s * left / alive;
    N(ages - 1) = (N(ages - 1) + N(ages - 2)) * survival;
    for (int a = ages - 2; a > 0; a--) N(a) = N(a - 1) * survival;
    N(0) = pups_left * s0;
    alive = left * s + N(0);
  }
  for (int i = 0; i < surveys.size(); i++) {
    Type miss = (surveys(i) - pups(survey_index(i))) / survey_se(i);
    objective += miss * miss / 2;
  }
  for (int i = 0; i < 3; i++) {
    Type miss = (theta(i) - prior_mean(i)) / prior_sd(i);
    objective += miss * miss / 2;
  }
  if (years > now + horizon) {
    vector<Type> total = pups + one_plus;
    Type D = one_plus(now + horizon) / one_plus(now);
    ADREPORT(theta);
    ADREPORT(D);
    ADREPORT(pups);
    ADREPORT(one_plus);
    ADREPORT(total);
  }
  return objective;
}
