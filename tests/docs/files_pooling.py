from support.studies import made_up


def write(folder):
    for seed, name in enumerate(("dax", "ftse"), 1):
        made_up(700, seed)[0].to_csv(folder / f"{name}.csv", index=False)
