# A private Ray instance on this machine's loopback interface.
kind: ray
workers: null  # one for each core
