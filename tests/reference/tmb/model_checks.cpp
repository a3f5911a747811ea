// A stock with Ricker growth, seen each year through data of seven kinds. Its first state has no
// density. The data are one vector in the order of time, so that oneStepPredict can take them.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  DATA_VECTOR_INDICATOR(keep, y);
  DATA_IVECTOR(kind);
  DATA_IVECTOR(year);
  DATA_VECTOR(trials);
  PARAMETER(level);
  PARAMETER(log_sd);
  PARAMETER(offset);
  PARAMETER_VECTOR(x);

  Type nll = 0, sd = exp(log_sd);
  for (int t = 1; t < x.size(); t++) {
    Type expected = x(t - 1) + 0.4 * (1 - exp(x(t - 1) - level));
    nll -= dnorm(x(t), expected, sd, true);
    SIMULATE { x(t) = rnorm(expected, sd); }
  }
  for (int i = 0; i < y.size(); i++) {
    Type state = x(year(i)), mean = exp(state), density = 0, drawn = 0;
    // The shares of three classes are 1, mean / 5 and 2. They are a chain of two binomials.
    Type chance = kind(i) == 3   ? invlogit(state + offset)
                  : kind(i) == 6 ? 1 / (3 + mean / 5)
                                 : mean / (10 + mean);
    switch (kind(i)) {
      case 0:
        density = dnorm(y(i), state, Type(0.5), true);
        SIMULATE { drawn = rnorm(state, Type(0.5)); }
        break;
      case 1:  // These are the logarithms of lognormal data.
        density = dnorm(y(i), state, Type(0.6), true);
        SIMULATE { drawn = rnorm(state, Type(0.6)); }
        break;
      case 2:
        density = dpois(y(i), mean, true);
        SIMULATE { drawn = rpois(mean); }
        break;
      case 4:
        density = dnbinom2(y(i), mean, mean + mean * mean / 3, true);
        SIMULATE { drawn = rnbinom2(mean, mean + mean * mean / 3); }
        break;
      case 5:  // These are the logarithms of gamma data.
        density = dgamma(exp(y(i)), Type(2), mean / 2, true) + y(i);
        SIMULATE { drawn = log(rgamma(Type(2), mean / 2)); }
        break;
      default:
        SIMULATE { if (kind(i) == 7) trials(i) = trials(i - 1) - y(i - 1); }
        density = dbinom(y(i), trials(i), chance, true);
        SIMULATE { drawn = rbinom(trials(i), chance); }
    }
    nll -= keep(i) * density;
    SIMULATE { y(i) = drawn; }
  }
  SIMULATE {
    REPORT(x);
    REPORT(y);
    REPORT(trials);
  }
  return nll;
}
