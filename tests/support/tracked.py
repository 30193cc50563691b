"""What a sweep left in MLflow."""


def client_of(place):
    from mlflow import MlflowClient

    return MlflowClient(place if isinstance(place, str) else f"sqlite:///{place}/mlflow.db")


def runs_of(place, study):
    """The parent runs and the child runs, in a folder's database or at a URI."""
    client = client_of(place)
    runs = client.search_runs([client.get_experiment_by_name(study).experiment_id])
    return [[run for run in runs if ("mlflow.parentRunId" in run.data.tags) == child] for child in (False, True)]
