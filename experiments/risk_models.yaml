# The standard one-day VaR and ES models, refitted daily, on the bars that the arch package ships (1999 to 2018).
# The realized measure is Parkinson's range estimator. 1% and 2.5% are the levels of Basel's backtests.
name: risk_models
target: var_es
assets:
  sp500: {daily: arch:sp500, calendar: XNYS}
  nasdaq: {daily: arch:nasdaq, calendar: XNYS}
models:
  # 1,000 days for the regression and 500 for the law, so that it starts about when the others do.
  har_t: {variance: {model: har, form: log, window: 1000}, law: t}
grid:
  model: [hist, riskmetrics, filtered_hist,
          garch_normal, garch_t, garch_sst, garch_evt, gjr_normal, gjr_t, gjr_sst,
          realized_garch_normal, realized_garch_t, realized_garch_sst,
          caviar_sav, caviar_as, gas_1f, gas_2f, garch_fz, har_t]
  horizon: [1]
  quantile: [0.01, 0.025]
  window: [1500]
evaluate:
  losses: [fz0, pinball]
  benchmark: garch_normal
