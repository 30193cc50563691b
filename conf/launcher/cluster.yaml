# An existing Ray cluster.
kind: cluster
address: null     # HOST:PORT; by default RAY_ADDRESS, which `ray job submit` sets
token_file: null  # by default Ray's own: RAY_AUTH_TOKEN, RAY_AUTH_TOKEN_PATH or ~/.ray/auth_token
workers: null     # one for each CPU of the cluster
wait: 300         # seconds to wait for the cluster to free or add a first worker
