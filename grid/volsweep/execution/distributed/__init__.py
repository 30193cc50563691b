"""Tasks on Ray: a private local instance, or a cluster. Only the relay process and the workers import Ray."""
