# VaR and ES models of Lyócsa, Plíhal and Výrost. Their EGARCH and fitted-distribution models are in likelihood.yaml.

hist:
  family: historical
  about: the empirical distribution of the window's returns

# Quantile regressions (equations 9 to 24).
qr_rv:
  family: quantile_regression
  regressors: [rv_d, rv_w, rv_m]
  about: quantile regression on daily, weekly and monthly realized variance
qr_rv_cj:
  family: quantile_regression
  regressors: [cc_d, jc_d, rv_w, rv_m]
  about: quantile regression on continuous and jump parts
qr_rv_cq:
  family: quantile_regression
  regressors: [cc_d, cq_d, rv_w, rv_m]
  about: quantile regression on the continuous part and its measurement error
qr_rv_sv:
  family: quantile_regression
  regressors: [rv_pos_d, rv_neg_d, rv_w, rv_m]
  about: quantile regression on semivariances
qr_rv_sj:
  family: quantile_regression
  regressors: [cc_d, sj_d, rv_w, rv_m]
  about: quantile regression on the continuous part and signed jumps
qr_iv:
  family: quantile_regression
  regressors: [iv]
  about: quantile regression on implied variance alone
qr_iv_rv:
  family: quantile_regression
  regressors: [rv_d, rv_w, rv_m, iv]
  about: quantile regression on realized and implied variance
qr_iv_cj:
  family: quantile_regression
  regressors: [cc_d, jc_d, rv_w, rv_m, iv]
  about: quantile regression on continuous and jump parts, with implied variance
qr_iv_cq:
  family: quantile_regression
  regressors: [cc_d, cq_d, rv_w, rv_m, iv]
  about: quantile regression on the continuous part and its measurement error, with implied variance
qr_iv_sv:
  family: quantile_regression
  regressors: [rv_pos_d, rv_neg_d, rv_w, rv_m, iv]
  about: quantile regression on semivariances, with implied variance
qr_iv_sj:
  family: quantile_regression
  regressors: [cc_d, sj_d, rv_w, rv_m, iv]
  about: quantile regression on the continuous part and signed jumps, with implied variance

# Joint regressions (equation 25), which the paper calls DB.
joint_rv:
  family: joint_regression
  regressors: [rv_d, rv_w, rv_m]
  about: joint VaR and ES regression on daily, weekly and monthly realized variance
joint_rv_cj:
  family: joint_regression
  regressors: [cc_d, jc_d, rv_w, rv_m]
  about: joint VaR and ES regression on continuous and jump parts
joint_rv_cq:
  family: joint_regression
  regressors: [cc_d, cq_d, rv_w, rv_m]
  about: joint VaR and ES regression on the continuous part and its measurement error
joint_rv_sv:
  family: joint_regression
  regressors: [rv_pos_d, rv_neg_d, rv_w, rv_m]
  about: joint VaR and ES regression on semivariances
joint_rv_sj:
  family: joint_regression
  regressors: [cc_d, sj_d, rv_w, rv_m]
  about: joint VaR and ES regression on the continuous part and signed jumps
joint_iv:
  family: joint_regression
  regressors: [iv]
  about: joint VaR and ES regression on implied variance alone
joint_iv_rv:
  family: joint_regression
  regressors: [rv_d, rv_w, rv_m, iv]
  about: joint VaR and ES regression on realized and implied variance
joint_iv_cj:
  family: joint_regression
  regressors: [cc_d, jc_d, rv_w, rv_m, iv]
  about: joint VaR and ES regression on continuous and jump parts, with implied variance
joint_iv_cq:
  family: joint_regression
  regressors: [cc_d, cq_d, rv_w, rv_m, iv]
  about: joint VaR and ES regression on the continuous part and its measurement error, with implied variance
joint_iv_sv:
  family: joint_regression
  regressors: [rv_pos_d, rv_neg_d, rv_w, rv_m, iv]
  about: joint VaR and ES regression on semivariances, with implied variance
joint_iv_sj:
  family: joint_regression
  regressors: [cc_d, sj_d, rv_w, rv_m, iv]
  about: joint VaR and ES regression on the continuous part and signed jumps, with implied variance
