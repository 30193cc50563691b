# Everything in the calling process.
kind: inline
