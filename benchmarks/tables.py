"""The paper's seven tables, each figure as "ours (published)": `python -m benchmarks.tables`."""

from benchmarks import paper, report


def tables() -> None:
    reproduced = total = 0
    for number, table in paper.TABLES.items():
        rows = paper.reproduce(number)
        headers = ["design", *(figure.name for figure in next(iter(rows.values())))]
        cells = (
            [name, *(report.judged(f"{f.ours:.4g} ({f.published})", f.reproduced) for f in figures)]
            for name, figures in rows.items()
        )
        report.table(f"Table {number}: {table.scenario}, n = {table.n}", headers, cells)
        total += len(rows)
        reproduced += sum(all(f.reproduced for f in figures) for figures in rows.values())
    print(f"\n{reproduced} of {total} rows are reproduced.")


if __name__ == "__main__":
    report.main(tables)
