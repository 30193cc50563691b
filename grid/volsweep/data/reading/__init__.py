"""One general reader: any dated table, from any kind of file, as batches of typed columns."""
