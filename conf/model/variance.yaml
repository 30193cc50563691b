# Direct forecasts of realized variance. `iv` stands for every implied maturity that the asset has.
har: {family: regression, regressors: [rv_d, rv_w, rv_m], about: "daily, weekly and monthly variance (Corsi 2009)"}
har_iv: {family: regression, regressors: [rv_d, rv_w, rv_m, iv], about: har with implied variance}

har_cj:
  family: regression
  regressors: [cc_d, jc_d, rv_w, rv_m]
  about: har with the last day split into its continuous and jump parts
har_cj_iv: {family: regression, regressors: [cc_d, jc_d, rv_w, rv_m, iv], about: har_cj with implied variance}

har_cj_full:
  family: regression
  regressors: [cc_d, cc_w, cc_m, jc_d, jc_w, jc_m]
  about: continuous and jump parts at every span (Andersen, Bollerslev and Diebold 2007)
har_cj_full_iv:
  family: regression
  regressors: [cc_d, cc_w, cc_m, jc_d, jc_w, jc_m, iv]
  about: har_cj_full with implied variance

har_q:
  family: regression
  regressors: [rv_d, rv_w, rv_m, rvq_d]
  about: har that trusts a noisy day less (Bollerslev, Patton and Quaedvlieg 2016)
har_q_iv: {family: regression, regressors: [rv_d, rv_w, rv_m, rvq_d, iv], about: har_q with implied variance}

har_sv:
  family: regression
  regressors: [rv_pos_d, rv_neg_d, rv_w, rv_m]
  about: har with the last day split into semivariances (Patton and Sheppard 2015)
har_sv_iv: {family: regression, regressors: [rv_pos_d, rv_neg_d, rv_w, rv_m, iv], about: har_sv with implied variance}

har_lev:
  family: regression
  regressors: [rv_d, rv_w, rv_m, lev_d, lev_w, lev_m]
  about: har with negative returns (Corsi and Reno 2012)
har_lev_iv:
  family: regression
  regressors: [rv_d, rv_w, rv_m, lev_d, lev_w, lev_m, iv]
  about: har_lev with implied variance

har_exp:
  family: centred_regression
  regressors: [rv_exp1, rv_exp5, rv_exp25, rv_exp125]
  about: exponential means of variance around its past mean (Bollerslev, Hood, Huss and Pedersen 2018)
har_exp_iv:
  family: centred_regression
  regressors: [rv_exp1, rv_exp5, rv_exp25, rv_exp125, iv]
  about: har_exp with implied variance
har_pooled:
  family: pooled_regression
  regressors: [rv_d, rv_w, rv_m]
  about: har with one set of slopes for all the study's assets (Bollerslev, Hood, Huss and Pedersen 2018)
har_pooled_iv:
  family: pooled_regression
  regressors: [rv_d, rv_w, rv_m, iv]
  about: har_pooled with implied variance

iv: {family: regression, regressors: [iv], about: a regression on implied variance alone}
iv_scaled: {family: scaled_implied, about: implied variance times the window's ratio of realized to implied}
random_walk: {family: random_walk, about: the target's latest value}
