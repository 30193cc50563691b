"""Where a sweep keeps things: folders on a disk or an object store, and the result store in one of them."""
