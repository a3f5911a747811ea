// The state-space model for TMB, as the peer in benchmarks. It has no covariates or scaled surveys.
// It runs as many years as it is given, and reports nothing if it is refitting.
#include <TMB.hpp>

#include "floor.hpp"

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(pup_catch);
  DATA_VECTOR(one_plus_catch);
  DATA_MATRIX(ogive);
  DATA_IVECTOR(survey_index);
  DATA_VECTOR(survey_se);
  DATA_INTEGER(refitting);
  DATA_VECTOR(surveys);
  if (refitting) {
    DATA_UPDATE(surveys);  // New draws reuse the tape.
  }
  DATA_IVECTOR(fecundity_index);
  DATA_VECTOR(fecundity_se);
  DATA_VECTOR(observed_fecundity);
  DATA_VECTOR(prior_mean);
  DATA_VECTOR(prior_sd);
  PARAMETER_VECTOR(point);  // log K, M, M0, F, rho, sigma
  PARAMETER_VECTOR(u);      // One for each year after the start year.

  vector<Type> theta = point;
  theta(0) = exp(theta(0));
  Type s = exp(-theta(1)), s0 = exp(-theta(2));
  int years = pup_catch.size(), ages = ogive.cols(), first = years - u.size();

  vector<Type> N(ages), pups(years), one_plus(years), fecundity(years);
  Type alive = theta(0), older = alive, x = 0;
  for (int a = 0; a < ages - 1; a++) {
    N(a) = older * (Type(1) - s);
    older *= s;
  }
  N(ages - 1) = older;

  for (int t = 0; t < years; t++) {
    if (t >= first) x = theta(4) * x + theta(5) * u(t - first);
    fecundity(t) = theta(3) / (theta(3) + (Type(1) - theta(3)) * exp(-x));
    Type left = floored(alive - one_plus_catch(t));
    one_plus(t) = left + one_plus_catch(t);
    Type mature = 0;
    for (int a = 0; a < ages; a++) mature += ogive(t, a) * N(a);
    Type pups_left = floored(fecundity(t) / 2 * mature * one_plus(t) / alive - pup_catch(t));
    pups(t) = pups_left + pup_catch(t);
    Type survival = s * left / alive;
    N(ages - 1) = (N(ages - 1) + N(ages - 2)) * survival;
    for (int a = ages - 2; a > 0; a--) N(a) = N(a - 1) * survival;
    N(0) = pups_left * s0;
    alive = left * s + N(0);
  }

  Type objective = -dnorm(u, Type(0), Type(1), true).sum();
  objective -= dnorm(theta, prior_mean, prior_sd, true).sum();
  for (int i = 0; i < surveys.size(); i++)
    objective -= dnorm(surveys(i), pups(survey_index(i)), survey_se(i), true);
  for (int i = 0; i < observed_fecundity.size(); i++)
    objective -= dnorm(observed_fecundity(i), fecundity(fecundity_index(i)), fecundity_se(i), true);
  if (refitting) return objective;

  vector<Type> total = pups + one_plus;
  ADREPORT(theta);
  ADREPORT(pups);
  ADREPORT(one_plus);
  ADREPORT(total);
  ADREPORT(fecundity);
  return objective;
}
