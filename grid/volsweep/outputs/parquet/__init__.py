"""A Parquet writer for forecasts, which are most of a sweep's bytes. Other tables go through Arrow.

Arrow encodes every value of every row, which took a third of a large sweep. Here a cell's settings cost one run for
each cell, and a column that several files share is encoded once. Field numbers are those of `parquet.thrift`.
"""
