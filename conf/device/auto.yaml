# GPUs where there are any, and CPUs beside them.
kind: auto
gpus_per_worker: 1
