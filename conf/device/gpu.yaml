# GPUs alone. It is an error to have none.
kind: gpu
gpus_per_worker: 1
