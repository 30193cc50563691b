"""Run as a script in a private environment: a Ray cluster of three nodes on loopback, until standard input closes."""

import json
import os
import sys
from pathlib import Path

if __name__ == "__main__":
    home = Path(os.environ["HOME"])
    assert (home / "ray_bootstrap_config.yaml").exists() and os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == "0"
    from ray.cluster_utils import Cluster

    head = {"num_cpus": 0, "include_dashboard": True, "dashboard_host": "127.0.0.1", "dashboard_port": int(sys.argv[1])}
    head |= {"ray_client_server_port": int(sys.argv[2])}
    cluster = Cluster(initialize_head=True, head_node_args=head | {"dashboard_agent_listen_port": 0})
    nodes = {
        "cpu": cluster.add_node(num_cpus=1, dashboard_agent_listen_port=0),
        "gpu": cluster.add_node(num_cpus=1, num_gpus=1, dashboard_agent_listen_port=0),
    }
    facts = {"address": cluster.address} | {kind: node.node_id[:8] for kind, node in nodes.items()}
    (home / "draft.json").write_text(json.dumps(facts))
    (home / "draft.json").rename(home / "cluster.json")
    sys.stdin.read()
    cluster.shutdown()
