# The losses and the benchmark default to those that suit the target.
scale: variance
analyses: {}
