kind: mlflow
uri: null  # MLFLOW_TRACKING_URI, or else mlflow.db in the working directory
artifacts: null  # a folder or s3://BUCKET/PATH for a new experiment; by default the store's own choice
children: all  # which cells become child runs: all, best (of each comparison group) or none
