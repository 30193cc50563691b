# Every index in one wide file: a date column, then one column of realized variance for each symbol, as in the
# Oxford-Man library's 31 indices. Point it at your own file with assets.indices.daily.path=FILE.
name: many_assets
target: variance
assets:
  indices:
    symbols: all
    daily: {path: data/realized_kernels.csv, holds: rv}
grid:
  model: [random_walk, har]
  horizon: [1, 5, 22]
  window: [500, 1000]
  form: [variance, log]
